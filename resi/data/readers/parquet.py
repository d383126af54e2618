"""Reading Parquet files. A column is unpacked only when it is asked for."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from resi.data.cells import Cells, CellTable, cells_from_arrow, check_shape, reading_as, tidy_text
from resi.data.readers.compression import check_unpacked_size
from resi.data.study_spec import StudySpec

_KIND = "a Parquet file"


def read_parquet(data: bytes, spec: StudySpec) -> CellTable:
    with reading_as(_KIND):
        file = parquet.ParquetFile(pa.BufferReader(data))
        metadata, schema = file.metadata, file.schema_arrow
        # Text comes as a dictionary, so that its size is known before it is spelled out.
        texts = [f.name for f in schema if "string" in str(f.type) and not f.type.num_fields]
        file = parquet.ParquetFile(pa.BufferReader(data), metadata=metadata, read_dictionary=texts)
    check_shape(metadata.num_rows, len(schema))
    packed = len(data)
    groups = (metadata.row_group(index) for index in range(metadata.num_row_groups))
    check_unpacked_size(sum(group.total_byte_size for group in groups), packed)
    fields = [field for field in schema if not field.name.startswith("__index_level_")]

    def cells(position: int) -> Cells:
        field = fields[position]
        with reading_as(_KIND):
            array = file.read([field.name], use_threads=False).column(0).combine_chunks()
            if not pa.types.is_dictionary(array.type):
                return cells_from_arrow(array)
            values = cells_from_arrow(array.dictionary)
            if values.text is None:
                return cells_from_arrow(array.dictionary_decode())
            size = pc.sum(pc.binary_length(values.text).take(array.indices)).as_py() or 0
            check_unpacked_size(size, max(packed, len(array)))
            is_category = pa.types.is_dictionary(field.type)
            levels = tuple(values.text.drop_null().to_pylist()) if is_category else ()
            text, ordered = values.text.take(array.indices), is_category and field.type.ordered
            return replace(values, text=text, levels=levels, ordered=ordered)

    names = [tidy_text(field.name) for field in fields]
    return CellTable(names, np.arange(metadata.num_rows) + 1, cells)
