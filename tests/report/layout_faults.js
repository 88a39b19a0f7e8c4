// Everything that a reader of the open page would lose, as a list of sentences.
() => {
  const faults = [], width = document.documentElement.clientWidth;
  const fault = (what, element) => faults.push(`${what}: ${element.textContent.slice(0, 40)}`);
  document.querySelectorAll("details").forEach((folded) => (folded.open = true));
  if (document.documentElement.scrollWidth > width) faults.push("the page scrolls sideways");

  for (const element of document.body.querySelectorAll("*")) {
    const box = element.getBoundingClientRect();
    if (box.width && (box.left < -0.5 || box.right > width + 0.5)) fault("off the page", element);
    if (element.clientWidth && element.scrollWidth > element.clientWidth + 1) fault("spills", element);
  }

  for (const cell of document.querySelectorAll("tbody th, tbody td")) {
    if (!cell.textContent) continue;
    const text = document.createRange();
    text.selectNodeContents(cell);
    const lines = text.getClientRects().length;
    if (!lines) fault("hidden", cell);
    if (cell.matches("td:not(.t)") && lines > 1) fault("a number is broken", cell);
    const heading = cell.closest("table").tHead.rows[0].cells[cell.cellIndex];
    const label = getComputedStyle(cell, "::before").content;
    const wanted = `"${heading.textContent.replace(/["\\]/g, "\\$&")}"`;
    if (!heading.offsetHeight && label !== wanted) fault("has no heading", cell);
  }

  for (const cell of document.querySelectorAll("th")) {
    const words = cell.querySelector("bdi") ?? cell, word = document.createRange();
    for (const found of words.textContent.matchAll(/(?<!\S)[a-z]{2,12}(?!\S)/gi)) {
      word.setStart(words.firstChild, found.index);
      word.setEnd(words.firstChild, found.index + found[0].length);
      if (word.getClientRects().length > 1) fault("a word is broken", cell);
    }
  }

  for (const image of document.images) {
    if (!image.naturalWidth) faults.push(`not drawn: ${image.alt}`);
    const [kind, content] = image.src.split(",");
    if (!kind.includes("svg")) continue;
    // An image's insides cannot be measured, so measure a copy of the same size.
    const source = new TextDecoder().decode(Uint8Array.from(atob(content), (c) => c.charCodeAt(0)));
    const copy = new DOMParser().parseFromString(source, "image/svg+xml").documentElement;
    copy.setAttribute("width", image.width);
    copy.setAttribute("height", image.height);
    const frame = document.body.appendChild(copy).getBoundingClientRect();
    for (const text of copy.querySelectorAll("text")) {
      const box = text.getBoundingClientRect(), scale = image.width / copy.viewBox.baseVal.width;
      const size = parseFloat(getComputedStyle(text.firstElementChild ?? text).fontSize) * scale;
      if (size < 8) fault(`text of ${size.toFixed(1)} px in "${image.alt}"`, text);
      const beyond = [frame.left - box.left, box.right - frame.right, box.bottom - frame.bottom];
      if (Math.max(...beyond) > 2) fault(`cut off in "${image.alt}"`, text);
    }
    copy.remove();
  }
  return faults;
}
