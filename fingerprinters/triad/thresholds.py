"""Every threshold at which the search takes a decision, in the order of its steps.

A correlation is that of a reference's texture with the query's: about 0.75 for a clean copy, and 0.1 for music 20 dB
under speech. A score is on the scale of `min_score`. The constants that shape a feature stand beside its code.
"""

from fingerprinters.triad.features.spectrum import frames_in

# 1. Candidates

# The later passes search a window only if this much of it is unexplained,
MIN_UNEXPLAINED_FRAMES = frames_in(1)
# and then also this much of the matches on either side, which may overlap the unexplained audio.
OVERLAP_FRAMES = int(frames_in(2.5))
# A line is verified if it screens this well over `SCREENED_FRAMES`. Chance and true matches do better in clean audio.
# Time that is explained already counts as clean, since most lines there are look-alikes of the track that plays.
CLEAN_SCREEN_SCORE = 10.0
NOISY_SCREEN_SCORE = 5.5
SCREENED_FRAMES = frames_in(3)
# Where a fit correlates this well, for all but so many frames, neither a second track nor a jump is left to be found.
COPY_CORRELATION, COPY_SLACK_FRAMES = 0.68, frames_in(0.5)

# 2. Verification

# A line is followed only if its first few seconds score this well. Most lines in unknown music end here.
PROMISING_SCORE = 4.0
# A shorter match is a note or two, which other tracks have too. Only a query that is hardly longer may have one.
SHORTEST_MATCH_S = 0.6
# A fit that correlates this well is clear: it needs no partials, and may be cut at jumps and holes.
CLEAR_CORRELATION = 0.3
# A fit that correlates this well explains its time. A fainter one may be a look-alike of the true match.
CONVINCING_CORRELATION = 0.2
# So does any fit with this score, which look-alikes seldom reach.
SURE_SCORE = 40.0
# A long fit that correlates this well but scores less may be a glide. Hardly any look-alike does.
GLIDE_CORRELATION = 0.45
# Of the places in a track that resemble a fit, those with this share of the best evidence are refined,
CLOSE_PLACE_SHARE = 0.88
# and those with this share are compared by their merit.
TIED_PLACE_SHARE = 0.94
# A new line takes over from a fit of its track, as in a glide or an edit, if it correlates this many times as well.
MIN_GAIN = 1.2

# 3. Segmentation

# A fit is a look-alike where the stronger track itself has this share of the query's correlation with it.
LOOK_ALIKE_SHARE = 0.4
# An edit's jump to another place in the track costs this much summed correlation,
JUMP_COST = 1.5
# and the new place must correlate this many times as well as the line that was fitted there.
MIN_JUMP_GAIN = 1.08
# The piece must be clear and last this long, since chance has every place in the track to choose from.
SHORTEST_PIECE_S = 1.0
# A hole in a match lasts 4 s, less what the analysis smears into it,
SHORTEST_HOLE_FRAMES = frames_in(3.6)
# and has less than this share of the match's usual correlation.
HOLE_CORRELATION_SHARE = 0.35
# It is no hole if the track is heard with this many standard deviations: the line is known, so chance has one try.
PRESENT_SIGMAS = 3.5
# Nor is it if the query is silent there, with less than this share of the match's power.
SILENT_POWER_SHARE = 10 ** (-15 / 10)
# Two fits are one segment if the second continues the first's line this closely, after a pause of at most this.
SAME_LINE_S = 0.15
MAX_PAUSE_S = 10.0
# Their tempos differ by less than this, as those of a glide's pieces do.
MAX_TEMPO_STEP_SHARE = 0.08
# With `--all`, another occurrence needs this share of the correlation of a chosen fit that it resembles.
OCCURRENCE_SHARE = 0.8
