// Draws a scored night, and lets the user step through its epochs.

import { byId, element, row, shape } from "./dom.js";

const EPOCH = 30;
const OVERVIEW = ["hypnogram", "density", "spectrogram"];
let night, samples, usualRange, epoch;
let currentStretch = -1;

const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
const percent = (share) => `${Math.round(100 * share)} %`;
const number = (value) => (value === null ? "–" : String(Math.round(10 * value) / 10));

function timeOf(seconds) {
  const [hours, minutes, rest] = (night.start_time ?? "00:00:00").split(":").map(Number);
  const start = 3600 * hours + 60 * minutes + rest;
  const time = start ? (start + seconds) % 86400 : seconds;
  return [time / 3600, (time / 60) % 60, time % 60].map((part) => String(Math.floor(part)).padStart(2, "0")).join(":");
}

export function showNight(name, reply) {
  night = reply;
  samples = new Int8Array(bytes(night.trace.int8).buffer);
  const steps = night.trace.steps.toSorted((a, b) => a - b);
  usualRange = 127 * steps[Math.floor(0.8 * steps.length)];
  byId("name").textContent = name;
  byId("summary").textContent = summary();
  byId("warnings").replaceChildren(...night.warnings.map((text) => element("p", { className: "caveat" }, text)));
  drawOverview();
  fillTables();
  offerDownloads(name.replace(/\.gz$/i, "").replace(/(?<=.)\.[^.]*$/, ""));
  byId("night").hidden = false;
  if (night.uncertain.length) showStretch(0);
  else showEpoch(0);
}

function summary() {
  const staged = `${night.stages.length} epochs, staged from ${night.channels.join(", ")}.`;
  if (!night.agreement) return staged;
  const [kappa, f1] = [night.agreement.kappa, night.agreement.macro_f1].map((metric) => metric?.toFixed(2) ?? "–");
  return `${staged} Against the reference: κ ${kappa} and macro F1 ${f1} over ${night.agreement.epochs} epochs.`;
}

function drawOverview() {
  const { plots } = night;
  const path = (kind, d) => shape("path", { class: kind, d });
  const parts = {
    hypnogram: [
      ...night.uncertain.map(({ onset, duration }) =>
        shape("rect", { class: "uncertain", x: onset, width: duration, height: 100 }),
      ),
      path("line", plots.hypnogram),
      path("rem", plots.rem),
      path("poor", plots.poor),
      path("arousal", plots.arousals),
    ],
    density: night.classes.map((stage, index) => path(stage, plots.density[index])).reverse(),
    spectrogram: [
      shape("image", { href: plots.spectrogram, width: plots.seconds, height: 100, preserveAspectRatio: "none" }),
    ],
  };
  for (const id of OVERVIEW) {
    byId(id).setAttribute("viewBox", `0 0 ${plots.seconds} 100`);
    byId(id).replaceChildren(...parts[id], shape("path", { class: "cursor" }));
  }
  const ticks = plots.ticks.map(([position, label]) => element("span", { style: `left: ${position}%` }, label));
  byId("ticks").replaceChildren(...ticks);
}

function fillTables() {
  const known = Object.entries(night.titles).filter(([key]) => night.arousals || !key.startsWith("arousal"));
  byId("statistics").replaceChildren(...known.map(([key, title]) => row(title, number(night.statistics[key]))));
  const stretches = night.uncertain.map((stretch, index) => {
    const onclick = () => {
      showStretch(index);
      byId("trace").scrollIntoView({ block: "nearest" });
    };
    const button = element("button", { onclick }, timeOf(stretch.onset));
    return row(button, number(stretch.duration / 60), stretch.stages.join(", "), percent(stretch.confidence));
  });
  byId("stretches").replaceChildren(...stretches);
  byId("uncertain").hidden = stretches.length === 0;
  byId("none-uncertain").hidden = stretches.length > 0;
}

function offerDownloads(stem) {
  for (const link of byId("downloads").children) URL.revokeObjectURL(link.href);
  const links = night.files.map(({ title, suffix, content }) => {
    const href = URL.createObjectURL(new Blob([bytes(content)], { type: "application/octet-stream" }));
    const download = (suffix.startsWith("_") ? stem.replace(/_eeg$/, "") : stem) + suffix;
    return element("a", { href, download }, title);
  });
  byId("downloads").replaceChildren(...links);
}

function showStretch(index) {
  currentStretch = (index + night.uncertain.length) % night.uncertain.length;
  showEpoch(night.uncertain[currentStretch].onset / EPOCH);
}

function showEpoch(wanted) {
  epoch = Math.max(0, Math.min(wanted, night.stages.length - 1));
  const onset = epoch * EPOCH;
  for (const id of OVERVIEW) byId(id).lastChild.setAttribute("d", `M${onset + EPOCH / 2} 0V100`);
  byId("epoch").textContent = `Epoch ${epoch + 1}, ${timeOf(onset)}: ${night.stages[epoch]}`;
  const probabilities = (night.probabilities[epoch] ?? []).map((share, index) => [share, night.classes[index]]);
  const likely = probabilities.filter(([share]) => share >= 0.02).sort(([a], [b]) => b - a);
  const signal = night.quality[epoch] === "good" ? [] : [`${night.quality[epoch]} signal`];
  const shares = likely.map(([share, stage]) => `${stage} ${percent(share)}`);
  byId("probabilities").textContent = [...shares, ...signal].join(" · ");
  night.uncertain.forEach((stretch, index) => {
    const isCurrent = stretch.onset <= onset && onset < stretch.onset + stretch.duration;
    byId("stretches").children[index].classList.toggle("current", isCurrent);
  });
  byId("earlier").disabled = epoch === 0;
  byId("later").disabled = epoch === night.stages.length - 1;
  byId("previous-uncertain").disabled = byId("next-uncertain").disabled = !night.uncertain.length;
  drawTrace();
}

// One scale serves most epochs, so that they can be compared. Negative is up, as scorers have it.
function drawTrace() {
  const { label, unit, rate, steps } = night.trace;
  const peak = Math.max(usualRange, 127 * steps[epoch], 1e-6);
  const decade = 10 ** Math.floor(Math.log10(peak));
  const range = decade * [1, 1.5, 2, 3, 5, 10].find((factor) => factor * decade >= peak);
  const epochSamples = samples.subarray(epoch * EPOCH * rate, (epoch + 1) * EPOCH * rate);
  const points = Array.from(
    epochSamples,
    (sample, index) => `${index / rate} ${((sample * steps[epoch]) / range).toFixed(3)}`,
  );
  const seconds = Array.from({ length: EPOCH - 1 }, (_, index) => `M${index + 1} -1V1`).join("");
  byId("trace").replaceChildren(
    shape("path", { class: "second", d: seconds }),
    shape("path", { class: "line", d: `M${points.join("L")}` }),
  );
  const shown = Number(range.toPrecision(2));
  byId("trace-top").textContent = `−${shown}`;
  byId("trace-bottom").textContent = `+${shown}`;
  byId("trace-caption").textContent = `${label} in ${unit.replace("uV", "µV") || "its own unit"}, 30 s with a line each second`;
}

for (const id of OVERVIEW) {
  byId(id).onclick = ({ clientX, currentTarget }) => {
    const { left, width } = currentTarget.getBoundingClientRect();
    showEpoch(Math.floor(((clientX - left) / width) * night.stages.length));
  };
}
byId("earlier").onclick = () => showEpoch(epoch - 1);
byId("later").onclick = () => showEpoch(epoch + 1);
byId("previous-uncertain").onclick = () => showStretch(currentStretch - 1);
byId("next-uncertain").onclick = () => showStretch(currentStretch + 1);
document.addEventListener("keydown", (event) => {
  const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (step && !event.altKey && !byId("night").hidden && !event.target.matches("input, select")) showEpoch(epoch + step);
});
