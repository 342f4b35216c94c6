"""A log may hold several stations' plays. Each station's rows go to the recordings that bear its name."""

import re
from collections.abc import Collection, Iterable, Iterator

from afb.errors import AfbError, notices
from afb.logs.sheets import Sheet
from afb.logs.titles import name_words


def by_station(
    sheet: Sheet, recording_ids: Collection[str], annotated: Collection[str]
) -> Iterator[tuple[Sheet, Collection[str]]]:
    """Yield each station's rows with its recordings, if the recordings are named after stations. Else yield all.

    A file may have only some of the `annotated` stations, or its own names for them.
    """
    stations = sheet.texts("station")
    own = dict.fromkeys(stations)
    others = annotated if own.keys() & annotated else ()
    recorded = {station: named_after(station, recording_ids) for station in {*own, *others}}
    if not any(recorded.values()):
        yield sheet, recording_ids
        return
    if "" in own:
        sheet.table.refuse(stations.index(""), sheet.columns["station"], "this row names no station. Fill it in.")
    for station in own:
        longer = named_after(station, recorded.keys() - {station})  # Radio 1 Extra's recordings are not Radio 1's
        if ids := recorded[station].difference(*(recorded[other] for other in longer)):
            yield sheet.without({row for row, other in enumerate(stations) if other != station}), ids
        else:
            notices.info(f"{sheet.table.source}: leaving out the station {station!r}, as no recording has its name.")


def named_after(station: str, recording_ids: Collection[str]) -> set[str]:
    letters = "".join(name_words(station))
    if not any(map(str.isalpha, letters)):  # a number may be part of any date
        return set()
    spaced_anyhow = re.compile(f" {' ?'.join(map(re.escape, letters))} ")
    return {name for name in recording_ids if spaced_anyhow.search(f" {' '.join(name_words(name))} ")}


def check_one_station_each(sheet: Sheet, rows_and_recordings: Iterable[tuple[int, str]]) -> None:
    stations, first_heard = sheet.texts("station"), dict[str, str]()
    for row, recording_id in rows_and_recordings if sheet.has("station") else ():
        if stations[row] and (first := first_heard.setdefault(recording_id, stations[row])) != stations[row]:
            raise AfbError(
                f"{sheet.table.source} has plays of {first!r}, {stations[row]!r} at the time of {recording_id!r}. "
                "Put the station's name in each recording's, or keep only its rows. If that column does not tell "
                f"stations apart, give --column 'ignore={sheet.header('station')}'."
            )
