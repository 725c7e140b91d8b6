"""The language of expressions and formulas: grammar, syntax tree, evaluation and derivatives."""
