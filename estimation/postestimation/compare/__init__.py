"""`compare`: fits side by side, and tests of one against another."""
