"use strict";
const content = JSON.parse(document.getElementById("content").textContent);
const { places } = content;
const byId = (id) => document.getElementById(id);

// Correcting the sheet. This is the only code that applies answers.

const TIMES = ["reference_begin", "reference_end", "query_begin", "query_end"];
const TOUCHING_S = 0.001;
const JUMP_S = 2;
const timesOf = (row) => TIMES.map((column) => row[column] ?? 0);
const isOf = (row, place) => !row.outside_index && row.query_id === place.query && row.reference_id === place.track;
const touches = (first, second) => Math.abs(first - second) < TOUCHING_S;
// Negative if there is a gap between them.
const overlap = (row, { times }) => Math.min(row.query_end, times[3]) - Math.max(row.query_begin, times[2]);

function withTimes(row, times) {
  const changed = { ...row };
  TIMES.forEach((column, n) => (changed[column] = changed[`exact_${column}_s`] = times[n]));
  return changed;
}

// The same line through the track, between two other times of the query.
function between([referenceBegin, referenceEnd, queryBegin, queryEnd], begin, end) {
  const tempo = (referenceEnd - referenceBegin) / (queryEnd - queryBegin || 1);
  const inTrack = (time) => Math.max(0, referenceBegin + tempo * (time - queryBegin));
  return [inTrack(begin), inTrack(end), begin, end];
}

// A glide's columns hold only for its whole row. So one that changes becomes straight rows of one play.
function straightened(row, place) {
  if (!row.lines) return [row];
  const play_id = row.play_id || `${place.id}-${row.query_begin}`;
  const straight = { ...row, play_id, lines: null, glide_from_percent: null, glide_to_percent: null };
  return row.lines.map((line) => withTimes(straight, line));
}

function without(rows, place) {
  const [, , begin, end] = place.times;
  const isHit = (row) => isOf(row, place) && overlap(row, place) > TOUCHING_S;
  rows = rows.flatMap((row) => (isHit(row) ? straightened(row, place) : [row]));
  const broken = new Set(rows.filter(isHit).map((row) => row.play_id).filter(Boolean));
  const isBroken = (row) => isOf(row, place) && broken.has(row.play_id);
  // The two sides are now two plays. The side that may go on in another recording keeps the ID.
  const isFromEarlierRecording = rows.some((row) => isBroken(row) && row.query_begin === 0);
  const isParted = (row) => isBroken(row) && (row.query_begin >= end - TOUCHING_S) === isFromEarlierRecording;
  const rests = (row) =>
    [[row.query_begin, begin], [end, row.query_end]]
      .filter(([first, last]) => last - first > TOUCHING_S)
      .map(([first, last]) => withTimes(row, between(timesOf(row), first, last)));
  return rows
    .flatMap((row) => (isHit(row) ? rests(row) : [row]))
    .map((row) => (isParted(row) ? { ...row, play_id: `${row.play_id}-${place.id}` } : row));
}

function including(rows, place, sheet) {
  const [, , begin, end] = place.times;
  const isNeighbour = (row) => isOf(row, place) && touches(overlap(row, place), 0);
  const isInLine = (row) =>
    !sheet.columns.includes("reference_begin") ||
    !place.isPlaced ||
    between(timesOf(row), begin, end).every((time, n) => Math.abs(time - place.times[n]) <= JUMP_S);
  // A play that goes on past its annotation is still one play, unless the track jumps there.
  const goesOn = (row) => isNeighbour(row) && isInLine(row);
  rows = rows.flatMap((row) => (straightened(row, place).some(goesOn) ? straightened(row, place) : [row]));
  const neighbours = rows.filter((row) => !row.lines && goesOn(row));
  if (!neighbours.length) {
    const names = { reference_id: place.track, query_id: place.query, found_by_review: 1, isNew: true };
    const row = { ...sheet.recordingCells[place.query], ...names, isUnplaced: !place.isPlaced };
    return [...rows, withTimes(row, place.times)];
  }
  // The first neighbour takes in the stretch, and any row that this review has made of an earlier stretch.
  const doubt = (row) => !!row.isNew + !!row.isUnplaced;
  const [longer, ...others] = neighbours.sort((first, second) => doubt(first) - doubt(second));
  const keepsItsLine = (row) => sheet.columns.includes("reference_begin") && !place.isPlaced && !row.isUnplaced;
  const absorbed = others.filter((row) => row.isNew && !keepsItsLine(row));
  const edges = [begin, end, ...[longer, ...absorbed].flatMap((row) => [row.query_begin, row.query_end])];
  const extended = withTimes(longer, between(timesOf(longer), Math.min(...edges), Math.max(...edges)));
  const playIds = neighbours.map((row) => row.play_id).filter(Boolean);
  const play_id = playIds[0] ?? (others.length > absorbed.length ? place.id : null);
  const isOfPlay = (row) => neighbours.includes(row) || (row.reference_id === place.track && playIds.includes(row.play_id));
  return rows
    .filter((row) => !absorbed.includes(row))
    .map((row) => (isOfPlay(row) ? { ...(row === longer ? extended : row), play_id } : row));
}

function cell(value) {
  // Exactly three decimals could be read as thousands.
  const text = typeof value === "number" ? String(+value.toFixed(6)).replace(/\.\d{3}$/, "$&0") : (value ?? "");
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

// Return the corrected sheet as CSV. `answers` has one for each of its places.
function corrected(sheet, answers) {
  const hasTimes = sheet.columns.includes("query_begin");
  let rows = sheet.rows;
  for (const place of sheet.places.filter((place, n) => place.isAnnotated && answers[n] === "not there")) {
    rows = hasTimes ? without(rows, place) : rows.filter((row) => !isOf(row, place));
  }
  // A stretch that no system has placed in the track comes last, and follows the line of a neighbour.
  const heard = sheet.places.filter((place, n) => !place.isAnnotated && answers[n] === "there");
  for (const place of heard.sort((first, second) => second.isPlaced - first.isPlaced)) {
    rows = including(rows, place, sheet);
  }
  const annotated = new Set(rows.map((row) => row.query_id));
  const empty = sheet.queries.filter((query) => !annotated.has(query));
  rows = [...rows, ...empty.map((query) => ({ ...sheet.recordingCells[query], query_id: query }))];
  // A sheet has times in the track in every row, or in none.
  const lacksPlaces = rows.some((row) => row.isUnplaced);
  const kept = sheet.columns.filter((column) => !(lacksPlaces && /^(exact_)?reference_(begin|end)/.test(column)));
  const columns = [...new Set([...kept, ...(rows.some((row) => row.play_id) ? ["play_id"] : [])])];
  const lines = [columns, ...rows.map((row) => columns.map((column) => row[column]))];
  return lines.map((line) => line.map(cell).join(",") + "\n").join("");
}

// Keeping answers. Each has a key of its own and is read afresh, so that no tab overwrites another's.

const storageKey = (name) => `afb-review-2-${content.key}-${name}`;
const unstored = new Map();

function remember(name, value) {
  try {
    localStorage.setItem(storageKey(name), value);
    unstored.delete(name);
  } catch {
    unstored.set(name, value);
    byId("no-storage").hidden = false;
  }
}

function recall(name) {
  try {
    return unstored.get(name) ?? localStorage.getItem(storageKey(name));
  } catch {
    return null;
  }
}

const allAnswers = () => places.map((place) => recall(place.id));

// The page.

const DOUBLE_CLICK_MS = 600;
const LABELS = { there: "There", "not there": "Not there", unsure: "Partly, or unsure" };
const answerButtons = document.querySelectorAll("[data-answer]");
const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
const player = new Audio();
let current = Math.max(0, allAnswers().findIndex((answer) => !answer));

const listed = places.map((place, number) => {
  const link = element("a", { href: "#place", textContent: `${place.name}, in ${place.query} ${place.when}` });
  link.onclick = () => goTo(number);
  const verdict = element("b");
  byId("answers").appendChild(element("li")).append(link, " ", verdict);
  return verdict;
});

function show() {
  const answers = allAnswers();
  const count = answers.filter(Boolean).length;
  Object.assign(byId("progress"), { max: Math.max(1, places.length), value: count });
  const unsaved = count ? "Your latest answers are not in a file yet." : "";
  byId("saved").textContent = recall("saved") === answers.join() ? "Saved as reviewed.csv, among your downloads." : unsaved;
  byId("place").hidden = byId("list").hidden = !places.length;
  if (!places.length) {
    byId("status").textContent = "The systems and the annotations agree everywhere.";
    return;
  }
  const place = places[current];
  const next = count === places.length ? " Save them below." : "";
  byId("status").textContent = `Place ${current + 1} of ${places.length}. ${count} answered.${next}`;
  byId("track").textContent = place.name;
  byId("query").textContent = place.query;
  byId("when").textContent = place.when;
  byId("unplaced").hidden = place.isPlaced;
  for (const button of answerButtons) button.setAttribute("aria-pressed", answers[current] === button.dataset.answer);
  listed.forEach((verdict, number) => (verdict.textContent = LABELS[answers[number]] ?? ""));
}

function stop(message = "") {
  player.pause();
  byId("playing").textContent = message;
}

// Play the clips of the recording (0) or of the track (1), one after another.
function play(side, part = 0) {
  const clips = places[current].clips[side];
  if (part >= clips.length) return stop(part ? "" : "The track's file cannot be read.");
  const which = clips.length === 3 ? `: ${["beginning", "middle", "end"][part]}` : "";
  stop(`Playing the ${side ? "track" : "recording"}${which}`);
  Object.assign(player, { src: clips[part], onended: () => play(side, part + 1) });
  player.play().catch((error) => error.name === "AbortError" || stop("This browser cannot play the clip."));
}

function goTo(number) {
  const exists = number in places;
  if (exists) current = number;
  show();
  exists ? play(0) : stop();
}

function answer(verdict) {
  remember(places[current].id, verdict);
  // The second half of a double click must not answer the next place.
  for (const button of answerButtons) button.disabled = true;
  setTimeout(() => answerButtons.forEach((button) => (button.disabled = false)), DOUBLE_CLICK_MS);
  goTo(current + 1);
}

function save() {
  const answers = allAnswers();
  const href = URL.createObjectURL(new Blob([corrected(content, answers)], { type: "text/csv" }));
  element("a", { href, download: "reviewed.csv" }).click();
  remember("saved", answers.join());
  show();
}

for (const button of document.querySelectorAll("button")) {
  button.addEventListener("click", (event) => {
    const action = button.dataset;
    button.blur(); // or the space bar would press it again
    if (button.id === "save") return save();
    if (!places.length) return;
    if (action.play) play(+action.play);
    if (action.step) goTo(current + +action.step);
    if (action.answer && event.detail < 2) answer(action.answer);
  });
}
document.addEventListener("keydown", (event) => {
  const key = { ArrowLeft: "←", ArrowRight: "→" }[event.key] ?? event.key.toLowerCase();
  const isForButton = key === " " && event.target instanceof HTMLButtonElement;
  if (event.ctrlKey || event.metaKey || event.altKey || event.repeat || key.length !== 1 || isForButton) return;
  const button = [...document.querySelectorAll("button")].find((other) => other.dataset.keys.includes(key));
  if (button) {
    event.preventDefault();
    button.click();
  }
});
window.addEventListener("storage", show);
show();
