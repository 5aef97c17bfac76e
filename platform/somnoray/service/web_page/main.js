// Signs in, takes a file and its options, and uploads it.

import { byId, element } from "./dom.js";
import { showNight } from "./night.js";

let headers = {};
let service, file, request;
let labels = [];

function showError(message, mayRetry = false) {
  byId("message").textContent = message;
  byId("retry").hidden = !mayRetry;
  byId("error").hidden = false;
}

async function connect() {
  let response;
  try {
    response = await fetch("v1/models", { headers });
    service = await response.json();
  } catch {
    return showError("The service cannot be reached, or the key holds a character that no key has. Reload the page.");
  }
  byId("error").hidden = true;
  byId("sign-in").hidden = response.status !== 401;
  byId("inputs").hidden = !response.ok;
  if (response.status === 401) return headers.Authorization && showError("That is not this service's key.");
  if (!response.ok) return showError(service.error);
  byId("accepted").textContent = `EDF, EDF+, BDF, HDF5 or MATLAB, up to ${service.max_upload_mb} MB`;
  byId("model").replaceChildren(...service.models.map(({ name }) => new Option(name, name)));
  offerChannels();
}

function offerChannels() {
  const card = service.models[byId("model").selectedIndex];
  const inputs = card.channels ?? [[]];
  const choosers = inputs.map((names) => {
    const options = [new Option("Automatic", ""), ...labels.map((label) => new Option(label, label))];
    const select = element("select", { onchange: sendIfAllChosen, disabled: !labels.length }, ...options);
    return element("label", {}, inputs.length > 1 ? `Channel for ${names[0]}` : "Channel", select);
  });
  byId("channels").replaceChildren(...choosers);
  const data = card.cohorts.join(", ") || "unnamed data";
  byId("card").textContent = [`${card.architecture}, trained on ${data}.`, ...card.caveats].join(" ");
}

function sendIfAllChosen() {
  const chosen = Array.from(byId("channels").querySelectorAll("select"), ({ value }) => Boolean(value));
  if (new Set(chosen).size === 1) send();
}

function selectFile(chosen) {
  if (!chosen || byId("inputs").hidden) return;
  // A reference belongs to the night that it was chosen for.
  if (file) byId("reference").value = "";
  [file, labels] = [chosen, []];
  offerChannels();
  send();
}

function send() {
  const reference = byId("reference").files[0];
  byId("codes-label").hidden = !reference;
  if (!file) return;
  request?.abort();
  byId("error").hidden = byId("night").hidden = true;
  if (!file.size) return showError(`${file.name} is empty, or is a folder. Choose a recording.`);
  if (file.size > service.max_upload_mb * 1e6) {
    const sizes = `${Math.ceil(file.size / 1e6)} MB, and this service takes ${service.max_upload_mb} MB`;
    return showError(`${file.name} has ${sizes}. Export only the channels that the model needs.`);
  }
  const form = new FormData();
  form.append("model", byId("model").value);
  for (const { value } of byId("channels").querySelectorAll("select")) if (value) form.append("channel", value);
  if (reference) form.append("reference", reference);
  if (reference && byId("codes").value) form.append("codes", byId("codes").value);
  form.append("file", file);
  upload(form);
}

function upload(form) {
  request = Object.assign(new XMLHttpRequest(), { responseType: "json" });
  request.open("POST", "page/score");
  for (const [name, value] of Object.entries(headers)) request.setRequestHeader(name, value);
  request.upload.onprogress = ({ loaded, total }) => showProgress(loaded / total);
  request.onloadend = () => (byId("working").hidden = true);
  request.onerror = () => showError("The connection to the service was lost.", true);
  request.onload = ({ target }) => handleResponse(target.status, target.response);
  showProgress(0);
  request.send(form);
}

function showProgress(share) {
  byId("working").hidden = false;
  if (share < 1) byId("progress").value = share;
  else byId("progress").removeAttribute("value");
  byId("step").textContent = share < 1 ? `Uploading ${file.name}: ${Math.floor(100 * share)} %` : "Scoring…";
}

function handleResponse(status, body) {
  if (body?.labels?.length && !labels.length) {
    labels = body.labels;
    offerChannels();
  }
  if (status === 200 && body) return showNight(file.name, body);
  if (status === 401) byId("sign-in").hidden = false;
  showError(body?.error ?? `The service is not ready (HTTP ${status}).`, status >= 500 || status === 408);
}

byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  headers = { Authorization: `Bearer ${byId("key").value.trim()}` };
  connect();
};
byId("file").onchange = ({ target }) => {
  selectFile(target.files[0]);
  target.value = "";
};
byId("model").onchange = () => {
  offerChannels();
  send();
};
byId("reference").onchange = byId("codes").onchange = byId("retry").onclick = send;
byId("cancel").onclick = () => request.abort();
for (const name of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(name, (event) => {
    if (event.target === byId("reference")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", name === "dragover");
    if (name === "drop") selectFile(event.dataTransfer.files[0]);
  });
}
connect();
