// Starts the page. The reader's state (study, place, labels and indicator) lives in the address. Every change makes a
// new address, and everything on the page follows that.
// Each study has a section, a tab and an explorer at the same position. A study's or a place's number is -1 for none.
class Reader {
  constructor() {
    this.sections = [...document.querySelectorAll("section")];
    this.tabs = [...document.querySelectorAll("nav a")];
    this.menu = document.querySelector("nav select");
    Object.assign(this, { studies: [], explorers: [], current: -1, title: document.title });
  }

  get address() {
    return new URLSearchParams(location.hash.slice(1));
  }

  // The number of the study that the address names, or -1.
  get wanted() {
    return this.sections.findIndex((section) => section.dataset.study === this.address.get("study"));
  }

  // Unpacks and shows the study that is asked for, then unpacks the others, and then follows the address.
  async start() {
    const first = Math.max(this.wanted, 0);
    const read = async (k) => {
      this.studies[k] = await Study.read(this.sections[k].querySelector("script"));
    };
    this.sections.forEach((section, k) => (section.hidden = k !== first));
    await read(first);
    this.follow();
    await new Promise((resolve) => setTimeout(resolve));
    await Promise.all([...this.sections.keys()].filter((k) => k !== first).map(read));
    addEventListener("hashchange", () => this.follow());
    // A link to the profile that is already open changes no address, and must still lead there.
    addEventListener("click", ({ target }) => {
      if (target.hash === location.hash && target.closest("section")) this.explorers[this.current].reveal();
    });
    this.menu?.addEventListener("change", () => this.go(this.tabs[this.menu.selectedIndex].hash));
    this.follow();
  }

  // Moves to an address, as a new entry of the browser's history.
  go(link) {
    if (link !== location.hash) history.pushState(null, "", link);
    this.follow();
  }

  // Shows the state that the address names, with a notice of any part of it that the report lacks.
  follow() {
    const { address } = this, number = Math.max(this.wanted, 0), study = this.studies[number];
    const isLost = address.has("study") && this.wanted < 0;
    const { state, unknown } = stateAt(study, isLost ? new URLSearchParams() : address);
    const isNew = number !== this.current, before = isNew ? -1 : this.explorers[number].state.place;
    this.current = number;
    this.sections.forEach((section, k) => (section.hidden = k !== number));
    this.explorers[number] ??= new Explorer(this.sections[number], study, (link) => this.go(link));
    const explorer = this.explorers[number];
    explorer.show(state);
    this.markTabs(study.link(state), isNew);
    document.title = [state.place >= 0 && study.name(state.place), study.heading, this.title].filter(Boolean).join(" · ");
    const notice = document.querySelector("#unknown");
    notice.textContent = isLost
      ? `This link names the study “${address.get("study")}”, which is not in this report. The first one is shown.`
      : `This link does not fit the study. ${unknown.join(" ")}`;
    notice.hidden = !isLost && !unknown.length;
    if (!notice.hidden) notice.scrollIntoView();
    else if (state.place >= 0 && state.place !== before) explorer.reveal();
  }

  // Marks the present study's tab, and updates the other tabs' links. Each keeps what its study shares with the present
  // state, and has the rest as the reader last left it there.
  markTabs(link, isNew) {
    const address = new URLSearchParams(link.slice(1));
    this.tabs.forEach((tab, k) => {
      const study = this.studies[k];
      if (study) tab.href = study.link(stateAt(study, address, this.explorers[k]?.state).state);
      if (k === this.current) tab.setAttribute("aria-current", "page");
      else tab.removeAttribute("aria-current");
    });
    if (this.menu && isNew) this.menu.selectedIndex = this.current;
  }
}

(async () => {
  if (document.querySelector("section")) await new Reader().start();
  document.body.dataset.ready = "";
})();
