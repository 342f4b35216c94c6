"""Elapsed times as people and programs write them: seconds, clock times and timecode.

A parser raises ValueError with a text that follows the cell in a message, as in "'1:2' is not a time."
"""

import re

CUE_FRAME_RATE = 75
DAY_S = 86400
TIMECODE = re.compile(r"([0-9]{1,2})[:;]([0-5][0-9])[:;]([0-5][0-9])([:;])([0-9]{2,3})")
_DROP_FRAME_RATE = 29.97
_ELAPSED = re.compile(r"(?:([0-9]+):)?([0-9]+):([0-5][0-9](?:[.,][0-9]+)?)")
_DAYS = re.compile(r"([0-9]+) days?,? (.+)")  # as Python and pandas print a duration
_CUE_TIME = re.compile(r"([0-9]+):([0-5]?[0-9]):([0-6]?[0-9]|7[0-4])")
_DIGITS = re.compile(r"([0-9]{2})([0-9]{2})([0-5][0-9])")


def clock_s(text: str, frame_rate: float | None = None) -> float:
    """Return the seconds in `1:02`, `01:02:03.5` or the timecode `01:02:03:12`. Two parts are minutes and seconds."""
    if timecode := TIMECODE.fullmatch(text):
        hours, minutes, seconds, mark, frames = timecode.groups()
        return _timecode_s(60 * int(hours) + int(minutes), int(seconds), int(frames), frame_rate, mark == ";")
    if days := _DAYS.fullmatch(text):
        day_count, rest = days.groups()
        return DAY_S * int(day_count) + clock_s(rest)
    if elapsed := _ELAPSED.fullmatch(text):
        hours, minutes, seconds = elapsed.groups()
        if not hours or int(minutes) < 60:
            return 3600 * int(hours or 0) + 60 * int(minutes) + float(seconds.replace(",", "."))
    raise ValueError("is not a time. Write it as 62.5, 1:02.5 or 0:01:02.5.")


def _timecode_s(minutes: int, seconds: int, frames: int, frame_rate: float | None, drops_frames: bool) -> float:
    if frame_rate is None and drops_frames:
        frame_rate = _DROP_FRAME_RATE
    if frame_rate is None:
        if frames:
            raise ValueError("is a timecode, whose frames need a rate. Give it, as in --frame-rate 25.")
        return 60 * minutes + seconds
    counted_rate = round(frame_rate)  # 29.97 frames a second are counted as 30
    if frames >= counted_rate:
        raise ValueError(f"has more frames than a second holds at {frame_rate:g}. Correct it, or --frame-rate.")
    frame_count = (60 * minutes + seconds) * counted_rate + frames
    if counted_rate == frame_rate:
        return frame_count / frame_rate
    if drops_frames:  # two numbers in 30 are skipped at the start of each minute but every tenth
        frame_count -= counted_rate // 15 * (minutes - minutes // 10)
    return frame_count * 1.001 / counted_rate


def cue_time_s(text: str) -> float:
    """Return the seconds in a CUE sheet's minutes, seconds and frames."""
    if not (parts := _CUE_TIME.fullmatch(text)):
        raise ValueError(f"is not minutes:seconds:frames, with {CUE_FRAME_RATE} frames a second. Correct it.")
    minutes, seconds, frames = map(int, parts.groups())
    return 60 * minutes + seconds + frames / CUE_FRAME_RATE


def digits_s(text: str) -> float:
    """Return the seconds in a time without colons: `0320` is 3:20, and `010320` is 1:03:20."""
    if not (parts := _DIGITS.fullmatch(text.zfill(6))):
        raise ValueError("is not minutes and seconds without a colon, as 0320 is. Correct it.")
    hours, minutes, seconds = map(int, parts.groups())
    return 3600 * hours + 60 * minutes + seconds


def dotted_s(text: str) -> float:
    """Return the seconds in a time such as `3.20`, which a spreadsheet saves as `3.2`."""
    minutes, _, seconds = text.partition(".")
    return 60 * int(minutes) + digits_s(seconds.ljust(2, "0"))


def clock_text(time_s: float, decimals: int = 0) -> str:
    """Return a time as a player shows it: `1:02`, or `1:01:02` from an hour on."""
    minutes, seconds = divmod(round(max(0, time_s), decimals), 60)
    hours, minutes = divmod(int(minutes), 60)
    seconds_text = f"{seconds:0{decimals + 3 if decimals else 2}.{decimals}f}"
    return f"{hours}:{minutes:02d}:{seconds_text}" if hours else f"{minutes}:{seconds_text}"


def seconds_cell(time_s: float) -> str:
    """Return seconds for a table, never with exactly three decimals, which could be read as thousands."""
    text = f"{time_s:.6f}".rstrip("0").removesuffix(".")
    return text + "0" if text[-4:-3] == "." else text
