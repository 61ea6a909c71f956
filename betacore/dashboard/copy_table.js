if (!window.betacoreCopies) {
  window.betacoreCopies = true;
  document.addEventListener("click", (click) => {
    const button = click.target.closest("button.copy-table");
    const table = button && document.querySelector(`.st-key-table-${button.dataset.table} table`);
    if (!table) return;
    const copy = table.cloneNode(true);
    const cells = table.querySelectorAll("th, td");
    copy.style.cssText = "border-collapse: collapse; font: 10pt 'Times New Roman'";
    copy.querySelectorAll("th, td").forEach((cell, index) => {
      const row = cells[index].parentElement.rowIndex;
      const rule = "1px solid black";
      cell.style.cssText = `padding: 2px 6px; text-align: ${getComputedStyle(cells[index]).textAlign}`;
      if (row === 0) cell.style.borderTop = rule;
      if (row === 0 || row === table.rows.length - 1) cell.style.borderBottom = rule;
    });
    // The clipboard API needs HTTPS, which a ward's server may lack.
    const write = (event) => {
      event.clipboardData.setData("text/html", copy.outerHTML);
      event.clipboardData.setData("text/plain", table.innerText);
      event.preventDefault();
    };
    document.addEventListener("copy", write, { once: true });
    button.textContent = document.execCommand("copy") ? "Copied" : "Select the table to copy it";
    document.removeEventListener("copy", write);
    setTimeout(() => (button.textContent = "Copy for Word"), 2000);
  });
}
