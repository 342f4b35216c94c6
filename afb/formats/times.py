"""Times as people write them: `1:02`, `01:02:03.5`, or timecode with frames, `01:02:03:12`."""

import re

_CLOCK = re.compile(r"(?:([0-9]+):)?([0-9]+):([0-5][0-9](?:[.,][0-9]+)?)")
TIMECODE = re.compile(r"([0-9]{1,2}):([0-5][0-9]):([0-5][0-9])([:;])([0-9]{2,3})")
_DAYS = re.compile(r"([0-9]+) days?,? (.+)")  # as Python and pandas print a duration


def clock_s(text: str, frame_rate: float | None = None) -> float:
    """Two parts are minutes and seconds. A ValueError says what is wrong, to follow the text itself."""
    if timecode := TIMECODE.fullmatch(text):
        hours, minutes, seconds, frames = (int(timecode[group]) for group in (1, 2, 3, 5))
        return _timecode_s(60 * hours + minutes, seconds, frames, frame_rate, drops_frames=timecode[4] == ";")
    if days := _DAYS.fullmatch(text):
        return 86400 * int(days[1]) + clock_s(days[2])
    clock = _CLOCK.fullmatch(text)
    if not clock or (clock[1] and int(clock[2]) > 59):
        raise ValueError("is not a time. Write it as 62.5, 1:02.5 or 0:01:02.5.")
    return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))


def _timecode_s(minutes: int, seconds: int, frames: int, frame_rate: float | None, drops_frames: bool) -> float:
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


def clock_text(time_s: float, decimals: int = 0) -> str:
    """As a player shows it: `1:02`, or `1:01:02` from an hour on."""
    minutes, seconds = divmod(round(max(0, time_s), decimals), 60)
    hours, minutes = divmod(int(minutes), 60)
    seconds_text = f"{seconds:0{decimals + 3 if decimals else 2}.{decimals}f}"
    return f"{hours}:{minutes:02d}:{seconds_text}" if hours else f"{minutes}:{seconds_text}"
