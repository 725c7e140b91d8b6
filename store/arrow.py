"""Tables as uncompressed Arrow files, which are read back without a copy."""

import pyarrow as pa


def write_table(table: pa.Table, sink: pa.NativeFile) -> None:
    """One batch, so that each column comes back as one contiguous array."""
    table = table.unify_dictionaries().combine_chunks()
    with pa.ipc.new_file(sink, table.schema) as file:
        file.write_table(table)


def read_table(content: pa.Buffer) -> pa.Table:
    return pa.ipc.open_file(content, options=pa.ipc.IpcReadOptions(use_threads=False)).read_all()
