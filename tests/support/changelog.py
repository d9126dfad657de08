"""Pipeline states from the last values of a changelog."""

from worker.state.calendars import calendar_key, put_back_calendar
from worker.state.formats import decode_key
from worker.state.parts import join_value


def pipeline_state(key, values):
    header, rest = decode_key(join_value(key, values[key], values.get)[0])
    return put_back_calendar(rest, header.calendar, values.get(calendar_key(key)))
