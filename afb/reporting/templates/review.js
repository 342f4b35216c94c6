"use strict";
const content = JSON.parse(document.getElementById("content").textContent);
const { places, columns } = content;
const byId = (id) => document.getElementById(id);
const TIMES = ["reference_begin", "reference_end", "query_begin", "query_end"];
const exact = (column) => `exact_${column}_s`;
const player = new Audio();

// Answers are kept by place, so they also hold for a later page about the same recordings.
const storageKey = `afb-review-1-${content.key}`;
let answers = {};
function remember(changes) {
  try {
    answers = { ...answers, ...JSON.parse(localStorage.getItem(storageKey)), ...changes };
    localStorage.setItem(storageKey, JSON.stringify(answers));
  } catch {
    answers = { ...answers, ...changes };
    byId("no-storage").hidden = false;
  }
}
remember({});
let current = Math.max(0, places.findIndex((place) => !answers[place.id]));

function show() {
  const answered = places.filter((place) => answers[place.id]).length;
  Object.assign(byId("progress"), { max: Math.max(1, places.length), value: answered });
  byId("place").hidden = !places.length;
  if (!places.length) {
    byId("status").textContent = "The systems and the annotations agree everywhere.";
    return;
  }
  const place = places[current];
  const next = answered === places.length ? " Save them below." : "";
  byId("status").textContent = `Place ${current + 1} of ${places.length}. ${answered} answered.${next}`;
  byId("track").textContent = place.name;
  byId("query").textContent = place.query;
  byId("when").textContent = place.when && `from ${place.when}`;
  byId("unplaced").hidden = place.isPlaced;
  for (const button of document.querySelectorAll("[data-answer]")) {
    button.setAttribute("aria-pressed", answers[place.id] === button.dataset.answer);
  }
}

function play(side) {
  player.pause();
  const clip = places[current].clips[side];
  if (clip) {
    player.src = clip;
    player.play().catch(() => {}); // it was cut off by the next one
  }
}

function step(by) {
  const before = current;
  current = Math.min(places.length - 1, Math.max(0, current + by));
  show();
  current === before ? player.pause() : play(0);
}

const timesOf = (row) => TIMES.map((column) => row[exact(column)] ?? row[column] ?? 0);

function withTimes(row, times) {
  const changed = { ...row };
  TIMES.forEach((column, n) => (changed[column] = changed[exact(column)] = times[n]));
  return changed;
}

// The same line through the track, between two other times of the query.
function between(row, begin, end) {
  const [referenceBegin, referenceEnd, queryBegin, queryEnd] = timesOf(row);
  const tempo = (referenceEnd - referenceBegin) / (queryEnd - queryBegin || 1);
  const inTrack = (time) => Math.max(0, referenceBegin + tempo * (time - queryBegin));
  return withTimes(row, [inTrack(begin), inTrack(end), begin, end]);
}

const isOf = (row, place) => !row.outside_index && row.query_id === place.query && row.reference_id === place.track;
const hasTimes = columns.includes("query_begin");
const TOUCHING_S = 0.02;

function without(rows, place) {
  const [, , begin, end] = place.times;
  return rows.flatMap((row) => {
    if (!isOf(row, place)) return [row];
    if (!hasTimes) return [];
    const [, , ownBegin, ownEnd] = timesOf(row);
    if (ownEnd <= begin + TOUCHING_S || ownBegin >= end - TOUCHING_S) return [row];
    const rests = [[ownBegin, begin], [end, ownEnd]].filter(([first, last]) => last - first > TOUCHING_S);
    return rests.map(([first, last]) => between(row, first, last));
  });
}

function including(rows, place) {
  const [, , begin, end] = place.times;
  // A play that goes on past its annotation is still one play, unless the track jumps there.
  const longer = rows.find((row) => {
    const [, , ownBegin, ownEnd] = timesOf(row);
    const touches = Math.abs(ownEnd - begin) < TOUCHING_S || Math.abs(ownBegin - end) < TOUCHING_S;
    const jumps = columns.includes("reference_begin") && Math.abs(timesOf(between(row, begin, end))[0] - place.times[0]) > 2;
    return hasTimes && isOf(row, place) && touches && !jumps;
  });
  if (!longer) {
    const row = { ...content.recordingCells[place.query], reference_id: place.track, query_id: place.query, found_by_review: 1 };
    return [...rows, withTimes(row, place.times)];
  }
  const [, , ownBegin, ownEnd] = timesOf(longer);
  return rows.map((row) => (row === longer ? between(row, Math.min(begin, ownBegin), Math.max(end, ownEnd)) : row));
}

function corrected() {
  let rows = content.rows;
  for (const place of places) {
    if (!place.isAnnotated && answers[place.id] === "there") rows = including(rows, place);
  }
  for (const place of places) {
    if (place.isAnnotated && answers[place.id] === "not there") rows = without(rows, place);
  }
  const annotated = new Set(rows.map((row) => row.query_id));
  const empty = content.queries.filter((query) => !annotated.has(query));
  return [...rows, ...empty.map((query) => ({ ...content.recordingCells[query], query_id: query }))];
}

function cell(value) {
  // Exactly three decimals could be read as thousands.
  const text = typeof value === "number" ? String(+value.toFixed(6)).replace(/\.\d{3}$/, "$&0") : (value ?? "");
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function save() {
  const lines = [columns, ...corrected().map((row) => columns.map((column) => row[column]))];
  const text = lines.map((line) => line.map(cell).join(",") + "\n").join("");
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: "reviewed.csv" }).click();
}

for (const button of document.querySelectorAll("button")) {
  button.addEventListener("click", () => {
    const own = button.dataset;
    button.blur(); // or the space bar would press it again
    if (button.id === "save") return save();
    if (!places.length) return;
    if (own.play) return play(+own.play);
    if (own.answer) remember({ [places[current].id]: own.answer });
    step(+(own.step ?? 1));
  });
}
document.addEventListener("keydown", (event) => {
  const key = { ArrowLeft: "←", ArrowRight: "→" }[event.key] ?? event.key.toLowerCase();
  const isForButton = key === " " && event.target instanceof HTMLButtonElement;
  if (event.ctrlKey || event.metaKey || event.altKey || event.repeat || key.length !== 1 || isForButton) return;
  const button = [...document.querySelectorAll("button")].find((one) => one.dataset.keys.includes(key));
  if (button) {
    event.preventDefault();
    button.click();
  }
});
show();
