"""Cut DIMACS text into lines and fields, a block at a time."""

import io
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from itertools import islice
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from oftcore._arrays import I64, Bools
from oftcore._errors import InvalidProblem
from oftcore._io.formats.encodings import marked_encoding
from oftcore._tables import arrow
from oftcore._tables.arrow import Column
from oftcore._tables.faults import quoted

# The first block is small, as it is enough for the header. Later ones keep several threads busy.
_FIRST_BLOCK = 2**16
_BLOCK = 2**23

_BLANK = np.frombuffer(b" \t\r\n\f\v\x1a", np.uint8)
_TRAILING_COMMENT = r"\s(c(\s.*)?|[#%].*)\s*$"


@dataclass(frozen=True)
class Lines:
    """Lines with their ends, each with its number in the file and its first letter in lower case."""

    text: pa.Array
    number: I64
    letter: np.ndarray
    # Whether the last line had its end in the file.
    is_ended: bool = True

    def __len__(self) -> int:
        return len(self.number)

    def starting(self, letters: bytes) -> Bools:
        return reduce(np.logical_or, (self.letter == letter for letter in letters))

    def only(self, letters: bytes) -> "Lines":
        keep = self.starting(letters)
        if keep.all():
            return self
        if not keep.any():
            return Lines(self.text[:0], self.number[:0], self.letter[:0])
        return Lines(self.text.filter(arrow.from_numpy(keep)), self.number[keep], self.letter[keep])

    def words(self, row: int) -> list[str]:
        return self.text[row].as_py().decode(errors="replace").split()

    def refuse(self, bad: Bools, fault: str) -> None:
        if bad.any():
            row = int(bad.argmax())
            raise InvalidProblem(f"line {self.number[row]}: {fault}: {quoted(' '.join(self.words(row)))}")

    def fields(self, form: str) -> list[Column]:
        """The columns after the letter, as integers or as text, of lines like `form`: "n node supply"."""
        count = len(form.split())
        return self._evenly_spaced(count) or self._freely_spaced(count, form)

    def _evenly_spaced(self, count: int) -> list[Column] | None:
        """The fast way, for lines as programs write them: one blank between fields."""
        _, offsets, data = self.text.buffers()
        data = data[: np.frombuffer(offsets, np.int64)[len(self)]]
        delimiter = chr(data[1]) if len(data) > 1 else ""
        if delimiter not in (" ", "\t"):
            return None
        names = [str(field) for field in range(count)]
        for kind in (pa.int32(), pa.int64(), pa.string()):
            with suppress(pa.ArrowInvalid):
                table = pyarrow.csv.read_csv(
                    pa.BufferReader(data),
                    pyarrow.csv.ReadOptions(column_names=names, use_threads=len(data) > 2 * _FIRST_BLOCK),
                    pyarrow.csv.ParseOptions(delimiter=delimiter, quote_char=False),
                    pyarrow.csv.ConvertOptions(
                        column_types=dict.fromkeys(names, kind) | {"0": pa.binary(1)},
                        null_values=[""],
                        strings_can_be_null=True,
                    ),
                )
                if len(table) == len(self) and not any(column.null_count for column in table.columns):
                    return table.columns[1:]
        return None

    def _freely_spaced(self, count: int, form: str) -> list[Column]:
        import pyarrow.compute as pc

        def split(text: pa.Array) -> tuple[pa.Array, Bools]:
            words = pc.ascii_split_whitespace(pc.ascii_trim(text.view(pa.large_string()), " \t\r\n\f\v\x1a"))
            return words.flatten(), arrow.to_numpy(pc.list_value_length(words)) != count

        def field(index: int) -> pa.Array:
            return words.take(arrow.from_numpy(np.arange(index, len(words), count)))

        words, wrong = split(self.text)
        if wrong.any():
            words, wrong = split(pc.replace_substring_regex(self.text, _TRAILING_COMMENT, ""))
        self.refuse(wrong, f"expected `{form}`")
        self.refuse(arrow.to_numpy(pc.binary_length(field(0))) != 1, f"expected `{form}`")
        is_ascii = arrow.to_mask(pc.string_is_ascii(words)).reshape(-1, count)
        self.refuse(is_ascii.sum(1) < count, "not a number")
        return [field(index) for index in range(1, count)]


def read_lines(file: IO[bytes]) -> Generator[Lines, None, None]:
    """The lines of a file, a block at a time. Close this before the file.

    In a long file, a thread reads and cuts the next block while the caller parses one.
    """
    blocks = _cut(file)
    yield from islice(blocks, 2)
    with ThreadPoolExecutor(1) as ahead:
        lines = next(blocks, None)
        while lines is not None:
            coming = ahead.submit(next, blocks, None)
            yield lines
            lines = coming.result()


def _cut(file: IO[bytes]) -> Iterator[Lines]:
    """A blank line gets the letter of a comment."""
    before = 0
    for block in _blocks(file):
        is_ended = block.endswith((b"\n", b"\r"))
        block = block if block.endswith(b"\n") else block + b"\n"
        data = np.frombuffer(block, np.uint8)
        offsets = np.concatenate([[0], np.flatnonzero(data == ord("\n")) + 1])
        count = len(offsets) - 1
        text = pa.Array.from_buffers(
            pa.large_binary(), count, [None, pa.py_buffer(offsets), pa.py_buffer(block)]
        )
        letter = data[offsets[:-1]]
        if letter.min() <= ord(" "):
            visible = np.append(np.flatnonzero(~np.isin(data, _BLANK)), len(data))
            first = visible[np.searchsorted(visible, offsets[:-1])]
            letter = np.where(first < offsets[1:], data[np.minimum(first, len(data) - 1)], ord("c"))
        if letter.min() < ord("a"):
            letter[(letter >= ord("A")) & (letter <= ord("Z"))] += ord("a") - ord("A")
        yield Lines(text, np.arange(before + 1, before + count + 1), letter, is_ended)
        before += count


def _blocks(file: IO[bytes]) -> Iterator[bytes]:
    """Whole lines in an encoding that extends ASCII. Only the file's last may lack its line feed."""
    start = file.read(_FIRST_BLOCK)
    encoding = marked_encoding(start)
    file.seek(0)
    if encoding or (b"\r" in start and b"\n" not in start):
        text = io.TextIOWrapper(file, encoding or "latin-1", errors="replace")
        size = _FIRST_BLOCK
        while characters := text.read(size):
            yield _whole((characters + text.readline(_BLOCK)).encode(), size)
            size = _BLOCK
        return
    size = _FIRST_BLOCK
    while block := file.read(size):
        yield _whole(block + file.readline(_BLOCK), size)
        size = _BLOCK


def _whole(block: bytes, size: int) -> bytes:
    if len(block) >= size + _BLOCK and not block.endswith(b"\n"):
        raise InvalidProblem(f"a line is longer than {_BLOCK:,} bytes, so this is no DIMACS file")
    return block
