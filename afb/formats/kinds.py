"""The kinds of file that a command replaces unasked when it is run again, as they hold only what afb wrote."""

from afb.runtime.files import FileKind

_PAGE = r"\s*<!doctype html>.*default-src 'none'; img-src data:.*<title>"

REPORT_PAGE = FileKind("a report by afb", _PAGE + "Audio matchers on ")
REVIEW_PAGE = FileKind("a review page by afb", _PAGE + "Review of ")
MARKDOWN_TABLES = FileKind("afb's tables in Markdown", r"## [^\n]*95% intervals[^\n]*\n\n\| system ")
LATEX_TABLES = FileKind("afb's tables in LaTeX", r"% [^\n]*95% intervals[^\n]*\n\\begin\{tabular\}")
SCORES_CSV = FileKind("a file of afb's scores", r"([A-Za-z ]+\r?\nrecall,precision,|level,group,|figure,value\n)")
SCORES_JSON = FileKind("a file of afb's scores", r'\{\s*"format": "afb-(baf-)?scores"')
# A review's answers, like plain annotations, are the user's own work.
RESOLVED_ANNOTATIONS = FileKind(
    "afb's reading of a cue sheet", r"(?![^\n]*found_by_review)[^\n]*query_id,[^\n]*cue_origin"
)
PEX_ANNOTATIONS = FileKind("a generated set's annotations", r"reference_id,query_id,[^\n]*,merge_next_duration")
TRACK_LIST_FILE = FileKind("a track list", r"[^\n]*track_id[^\n]*track_file")
