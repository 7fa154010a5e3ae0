// The box that finds an area, or a larger one, by its name or code.
const MOST_FOUND = 8;

// Returns the best few places whose titles have every word of the query. Exact matches come first, and then titles that
// start with it.
function areasMatching(study, query) {
  const words = wordsOf(query), typed = words.join(" ");
  if (!typed) return [];
  const found = [...study.codes.keys()].filter((area) => words.every((word) => study.searchable[area].includes(word)));
  const isExact = (area) => [study.codes[area], study.names[area] ?? ""].some((text) => text.length === typed.length && fold(text) === typed);
  const rankOf = (area) => {
    if (isExact(area)) return 0;
    return study.searchable[area].startsWith(typed) ? 1 : 2;
  };
  const ranks = new Map(found.map((area) => [area, rankOf(area)]));
  // Areas are often named after their larger area, and would crowd it out.
  return found.sort((a, b) => ranks.get(a) - ranks.get(b) || study.isLarger(b) - study.isLarger(a)).slice(0, MOST_FOUND);
}

// Makes the box in `holder` list matches as the reader types. `choose(place)` is called with the one that they pick.
function startFinder(holder, study, id, choose) {
  const [box, list] = [holder.querySelector("input"), holder.querySelector("ul")];
  let found = [], current = 0;
  list.id = id;
  box.setAttribute("aria-controls", id);

  function show(isOpen) {
    const items = found.map((area, k) => {
      const attributes = { role: "option", id: `${id}-${k}`, "aria-selected": k === current, click: () => pick(area) };
      return element("li", attributes, study.title(area));
    });
    list.replaceChildren(...(items.length ? items : [element("li", { role: "option", "aria-disabled": true }, "No area matches.")]));
    list.hidden = !isOpen;
    box.setAttribute("aria-expanded", isOpen);
    if (isOpen && items.length) box.setAttribute("aria-activedescendant", items[current].id);
    else box.removeAttribute("aria-activedescendant");
  }

  function pick(area) {
    [box.value, found] = ["", []];
    show(false);
    choose(area);
  }

  box.addEventListener("input", () => {
    [found, current] = [areasMatching(study, box.value), 0];
    show(box.value.trim() !== "");
  });
  box.addEventListener("keydown", (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step && found.length) {
      event.preventDefault();
      current = (current + step + found.length) % found.length;
      show(true);
    }
    if (event.key === "Enter" && found.length) pick(found[current]);
    if (event.key === "Escape") show(false);
  });
  box.addEventListener("blur", () => show(false));
  // The box keeps the focus, or the list would close before the click.
  list.addEventListener("mousedown", (event) => event.preventDefault());
}
