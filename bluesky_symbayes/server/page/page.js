// Whatever comes from the server goes into the page as text, and never as HTML.
"use strict";

const POLL = 1000; // ms between two looks at the campaigns
const PATIENCE = 5000; // ms of silence, after which the server counts as gone
const FIGURE_PAUSE = 3; // times as long as a figure took, before the next: drawing is costly
const MOST_FINALIZED = 12;
const MOST_PENDING = 100; // that are listed
const NARROW = 640; // pixels: a card under this gets only the data and the fit

const find = (selector, within = document) => within.querySelector(selector);
const cards = new Map();
let token = sessionStorage.getItem("token");
let lastHeard = null;

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function counted(number, noun) {
  return `${number} ${noun}${number === 1 ? "" : "s"}`;
}

// A line may break before an amount such as "2.40 ± 0.18 s", but not within it.
function unbroken(words) {
  return words.replace(/\S+ ± \S+( \S+$)?/, (amount) => amount.replaceAll(" ", "\u00a0"));
}

function clock(date) {
  const isToday = date.toDateString() === new Date().toDateString();
  return isToday ? date.toLocaleTimeString() : date.toLocaleString();
}

function get(path, signal) {
  return fetch(path, { headers: { Authorization: `Bearer ${token}` }, signal });
}

class Card {
  constructor(id) {
    this.node = find("template").content.firstElementChild.cloneNode(true);
    this.node.dataset.id = id;
  }

  show(campaign) {
    const isNew = campaign.version !== this.campaign?.version;
    this.campaign = campaign;
    if (isNew) {
      this.showResult(campaign);
      this.showPending(campaign);
    }
    this.showFigure(campaign);
  }

  write(selector, text) {
    find(selector, this.node).textContent = text;
  }

  showResult({ id, model, md, words, result, warnings, stopped, finalized, updated, uid }) {
    const joined = (parts) => parts.filter(Boolean).join(" · ");
    this.node.classList.toggle("finalized", finalized);
    this.write(".status", finalized ? "finalized" : stopped ? "goal met" : "open");
    this.write(".name", joined([model, id]));
    this.write("h2", unbroken(words.headline));
    this.write(".others", joined(words.others.map(unbroken)));
    this.write(".progress", joined([
      counted(result.exposures, "exposure"),
      result.excluded && `${result.excluded} left out`,
      words.stopped,
      `last call ${clock(new Date(1000 * updated))}`,
      finalized && `run ${uid.slice(0, 8)}`,
    ]));
    const written = (value) => (typeof value === "string" ? value : JSON.stringify(value));
    const own = Object.entries(md).filter(([key]) => key !== "campaign_id");
    this.write(".md", joined(own.map(([key, value]) => `${key}: ${written(value)}`)));
    const doubts = [
      ...result.findings.map((kind, place) => [kind, result.messages[place]]),
      ...warnings.map((message) => ["warning", message]),
    ];
    find(".findings", this.node).replaceChildren(
      ...doubts.map(([kind, message]) => element("li", element("b", kind), " ", message)),
    );
  }

  showPending({ pending, controls }) {
    find("details", this.node).hidden = !pending.length;
    const cut = pending.length > MOST_PENDING ? `; the first ${MOST_PENDING} are listed` : "";
    this.write("summary", counted(pending.length, "pending shot") + cut);
    const keys = Object.keys(pending[0] ?? {});
    const row = (tag, cells) => element("tr", ...cells.map((cell) => element(tag, String(cell))));
    const short = (value) => (typeof value === "number" && value % 1 ? +value.toPrecision(7) : value);
    find("table", this.node).replaceChildren(
      row("th", keys.map((key) => (controls[key] ? `${key} (${controls[key]})` : key))),
      ...pending.slice(0, MOST_PENDING).map((shot) => row("td", keys.map((key) => short(shot[key])))),
    );
  }

  async showFigure({ id, result }) {
    const { top, bottom, width } = this.node.getBoundingClientRect();
    const narrow = width < NARROW;
    const wanted = `${result.exposures} ${result.excluded} ${narrow}`;
    const isSeen = !document.hidden && bottom > 0 && top < innerHeight;
    if (!isSeen || !result.exposures || wanted === this.drawn || this.isDrawing) return;
    this.isDrawing = true;
    const [link, began] = [find(".figure", this.node), performance.now()];
    if (!this.drawn) this.write(".no-figure", "Drawing the figure…");
    try {
      const response = await inTurn(() => get(`campaigns/${id}/figure.png?narrow=${narrow}`));
      if (!response.ok) throw new Error((await response.json()).error);
      const old = link.href;
      link.href = find("img", link).src = URL.createObjectURL(await response.blob());
      URL.revokeObjectURL(old);
      link.hidden = false;
      this.write(".no-figure", "");
      this.drawn = wanted;
    } catch (error) {
      this.write(".no-figure", `The figure is not up to date: ${error.message}`);
    }
    const pause = Math.min(FIGURE_PAUSE * (performance.now() - began), PATIENCE);
    setTimeout(() => (this.isDrawing = false), pause);
  }

  remove() {
    URL.revokeObjectURL(find(".figure", this.node).href);
    this.node.remove();
  }
}

// A browser opens six connections to a server. If figures took them all, it would seem to be gone.
const turns = [Promise.resolve(), Promise.resolve(), Promise.resolve()];

function inTurn(request) {
  const response = turns.shift().then(request);
  turns.push(response.catch(() => {}));
  return response;
}

function showCampaigns(campaigns) {
  const main = find("main");
  for (const [id, card] of cards) {
    if (!campaigns.some((campaign) => campaign.id === id)) {
      card.remove();
      cards.delete(id);
    }
  }
  campaigns.forEach(({ id }, place) => {
    if (!cards.has(id)) cards.set(id, new Card(id));
    const { node } = cards.get(id);
    if (main.children[place] !== node) main.insertBefore(node, main.children[place] ?? null);
  });
  for (const campaign of campaigns) cards.get(campaign.id).show(campaign);
  const open = campaigns.filter((campaign) => !campaign.finalized).length;
  find("#count").textContent = campaigns.length
    ? `${open} open`
    : "None yet. One appears here when a sequencer begins it.";
}

function alarm(text, isStale = false) {
  if (find("#alarm").textContent !== text) find("#alarm").textContent = text;
  find("#alarm").hidden = !text;
  document.body.classList.toggle("stale", isStale);
  document.title = isStale ? "No server: campaigns" : "Campaigns";
}

function useToken(given) {
  token = /^[!-~]+$/.test(given) ? given : null;
  sessionStorage.setItem("token", token ?? "");
  find("#login").hidden = Boolean(token);
}

function askForToken(hint) {
  useToken("");
  showCampaigns([]);
  alarm("");
  find("#count").textContent = "";
  find("#hint").textContent = hint;
}

// The part of a URL after # is never sent to a server. It is taken off the screen at once.
function takeTokenFromUrl() {
  const given = location.hash.match(/^#token=(.+)/)?.[1];
  if (given) {
    history.replaceState(null, "", location.pathname);
    useToken(given.replace(/%[0-7][\da-f]/gi, decodeURIComponent));
  }
}

async function refresh() {
  try {
    const path = `campaigns?finalized=${MOST_FINALIZED}`;
    const response = await get(path, AbortSignal.timeout(PATIENCE));
    if (response.status === 401) return askForToken("The server does not take that token.");
    const { campaigns, catalog_problem: problem } = await response.json();
    showCampaigns(campaigns);
    lastHeard = new Date();
    alarm(problem ? `The catalog cannot be written: ${problem}. The runs wait on the disk.` : "");
  } catch {
    const since = lastHeard ? ` This is how things stood at ${clock(lastHeard)}.` : "";
    alarm(`The server does not answer.${since}`, true);
  }
}

async function watch() {
  if (token) await refresh();
  setTimeout(watch, POLL);
}

find("#login").addEventListener("submit", (event) => {
  event.preventDefault();
  useToken(find("#token").value.trim());
  find("#token").value = "";
  if (token) refresh();
});
addEventListener("hashchange", takeTokenFromUrl);
takeTokenFromUrl();
if (!token) askForToken("It is SYMBAYES_TOKEN, or what the server printed as it started.");
watch();
