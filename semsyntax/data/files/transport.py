"""One data set of a SAS transport file.

The format stores no count of cases, so pyreadstat reads whatever follows the first data set as more of them. A file
is a sequence of 80-byte records, and each data set is filled up with blanks to the end of its last record.
"""

import re
import struct

from semsyntax.common.errors import DataError, warn
from semsyntax.common.wording import listing, suggestion

_RECORD = 80
_DISK_BLOCK = 512
_DAMAGED = "It is a SAS transport file that is damaged or cut off. Save it again, or export it as CSV."


def one_data_set(content: bytes, wanted: str | None) -> bytes:
    """A transport file that holds only the wanted data set, or else the first, and nothing after its last record."""
    starts = _headers(content, b"MEMBER |MEMBV8 ")
    if not starts:
        raise DataError(_DAMAGED)
    members = [content[start:end] for start, end in zip(starts, [*starts[1:], len(content)], strict=True)]
    names = [_name(member) for member in members]
    if wanted is None:
        wanted = names[0]
        if len(names) > 1:
            others = listing(map(repr, names[1:]))
            warn(f"The data set '{wanted}' was read, but the file also holds {others}. Choose with sheet=.")
    for name, member in zip(names, members, strict=True):
        if name.casefold() == wanted.casefold():
            return content[: starts[0]] + _without_padding(member, is_block_sized=len(content) % _DISK_BLOCK == 0)
    raise DataError(
        f"It has no data set named '{wanted}'.{suggestion(wanted, names)} It holds {listing(map(repr, names))}."
    )


def _headers(content: bytes, titles: bytes) -> list[int]:
    """The positions of the header records with one of these titles, which are alternatives of a regular expression."""
    matches = re.finditer(rb"HEADER RECORD\*{7}(?:" + titles + rb") *HEADER RECORD!{7}", content)
    return [match.start() for match in matches if match.start() % _RECORD == 0]


def _name(member: bytes) -> str:
    length = 32 if b"MEMBV8" in member[:_RECORD] else 8
    start = 2 * _RECORD + 8
    return member[start : start + length].decode("latin-1").strip(" \0")


def _case_layout(member: bytes) -> tuple[int, int]:
    """Where the cases start, and the bytes of one case: the sum of the lengths in the variables' descriptors."""
    try:
        descriptors = _headers(member, b"NAMESTR|NAMSTV8")[0]
        start = _headers(member, b"OBS|OBSV8")[0] + _RECORD
        descriptor_size = int(member[75:78])
        count = int(member[descriptors + 53 : descriptors + 58])
        offsets = (descriptors + _RECORD + k * descriptor_size + 4 for k in range(count))
        width = sum(struct.unpack_from(">H", member, offset)[0] for offset in offsets)
    except (IndexError, ValueError, struct.error):
        raise DataError(_DAMAGED) from None
    if not width:
        raise DataError(_DAMAGED)
    return start, width


def _without_padding(member: bytes, is_block_sized: bool) -> bytes:
    """A file transfer may add zero bytes or end-of-file marks. Zero bytes are also how the number 0 is stored."""
    start, width = _case_layout(member)

    def ends_a_case(end: int) -> bool:
        return not member[end - (end - start) % width : end].strip(b" ")

    # Blanks beyond the record in which the last case ends are padding too.
    text_end = max(start, len(member.rstrip(b" ")))
    case_end = text_end + (start - text_end) % width
    member = member[: case_end + -case_end % _RECORD]
    size = len(member)
    last_value = max(start, len(member.rstrip(b"\0\x1a")))
    first_end = last_value + -last_value % _RECORD
    possible_ends = [end for end in range(first_end, size + 1, _RECORD) if ends_a_case(end)]
    if not possible_ends:
        if not ends_a_case(size):
            raise DataError(_DAMAGED)
        return member
    is_whole = size in possible_ends
    end = size if is_whole else possible_ends[0]
    # Blanks after the last case mark the end beyond doubt.
    if first_end == possible_ends[0] and (first_end - start) % width:
        return member[:first_end]
    if len(possible_ends) > 1 and (is_block_sized or not is_whole):
        most = (possible_ends[-1] - possible_ends[0]) // width
        warn(
            f"The file ends in zero bytes, which may be padding or up to {most} cases whose values are all 0. They "
            f"were {'read as cases' if is_whole else 'left out'}. Check the number of cases, or export the data as CSV."
        )
    return member[:end]
