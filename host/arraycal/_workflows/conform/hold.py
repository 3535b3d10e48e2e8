"""The check of the optional holding module. It stores nothing, so it never starts holding."""

from arraycal._sources.link.holding import record_size
from arraycal._workflows.conform.subject import PART, Subject, require
from arraycal_protocol import MAX_DATA
from arraycal_protocol._holding import HEAD, STATES


def holding_on_board(subject: Subject) -> None:
    """Holding gives its record, and adds nothing to a host's table"""
    size, record = record_size(subject.info.elements), b""
    for offset in range(0, size + 1, PART):
        record += subject.ask("holding_read", offset=offset, count=PART)["data"]
    require(len(record) == size, f"Holding's record has {len(record)} bytes, and not {size}")
    head = HEAD.parse(record)
    require(0 <= head.state < len(STATES), f"Holding's state is {head.state}, which has no name")
    require(not head.applies, "Holding says that it adds its corrections to a host's table")
    too_long = subject.frame("holding_read", offset=0, count=MAX_DATA + 1)
    subject.refuses("bad_value", "A `holding_read` of too many bytes", too_long)
    too_short = subject.frame("holding_start", size=2, check=0, offset=0, data=bytes(2))
    subject.refuses("bad_value", "A reference of two bytes", too_short)
    subject.refuses("bad_value", "A `clear` of 2", subject.frame("holding_stop", clear=2))
    subject.ask("holding_resume")
    subject.is_back("After `holding_resume`")
