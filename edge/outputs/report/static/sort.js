"use strict";
const table = document.querySelector("table");
const worstFirst = [...table.tBodies[0].rows];
const collator = new Intl.Collator(undefined, { numeric: true });

// Empty and absent cells go last in either direction.
function compare(first, second, sign) {
  const [a, b] = [first, second].map((cell) => cell?.dataset.number ?? cell?.dataset.key ?? "");
  if (a === "" || b === "") return (a === "") - (b === "");
  return sign * ("number" in first.dataset ? a - b : collator.compare(a, b));
}

for (const button of table.tHead.querySelectorAll("button")) {
  button.addEventListener("click", () => {
    const heading = button.parentElement;
    const column = heading.cellIndex;
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    table.querySelector("[aria-sort]").removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const rows = [...worstFirst].sort((a, b) => compare(a.cells[column], b.cells[column], sign));
    table.tBodies[0].append(...rows);
  });
}
