// Finding series by name. Case, accents and separators do not count.

// "Store3_dépt-1" becomes " store 3 dept 1 ".
function searchKey(text) {
  const words = text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().match(/\p{L}+|\p{N}+/gu);
  return ` ${words?.join(" ") ?? ""} `;
}

// The `places` that match, best first and otherwise in their order. Each has a list of `names`, and
// the `keys` of these.
function matching(query, places, names, keys) {
  const typed = query.trim();
  if (!typed) return places;
  const phrase = searchKey(typed);
  const words = typed.split(/\s+/).map(searchKey).filter((word) => word.trim());
  const pieces = words.map((word) => word.trim());
  // A number goes with the word before it: "dept 1 store 3" is not store 1's department 3.
  const pairs = (phrase.match(/\p{L}+( \p{N}+)?|\p{N}+/gu) ?? []).map(searchKey);
  const tests = [
    (key) => key === phrase,
    (key) => key.includes(phrase),
    (key) => pairs.every((pair) => key.includes(pair)),
    (key) => words.every((word) => key.includes(word)),
    (key) => pieces.every((piece) => key.includes(piece)),
  ];
  const ranks = [[], ...tests.map(() => [])];
  for (const place of places) {
    if (names[place].includes(typed)) ranks[0].push(place);
    else if (!words.length) names[place].some((name) => name.includes(typed)) && ranks.at(-1).push(place);
    else if (keys[place].some(tests.at(-1))) ranks[1 + tests.findIndex((test) => keys[place].some(test))].push(place);
  }
  return ranks.flat();
}
