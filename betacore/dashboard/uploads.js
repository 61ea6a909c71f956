// Sends files one at a time, and puts a failed upload into words.
if (!window.betacoreWatchesUploads) {
  window.betacoreWatchesUploads = true;
  const UPLOADER = '[data-testid="stFileUploader"]';
  const QUIET_MILLISECONDS = 800;
  const waiting = [];
  const lost = [];
  let lastBusy = -Infinity;

  const banner = Object.assign(document.createElement("div"), { id: "betacore-uploads", role: "status" });
  const labelOf = (uploader) => uploader.querySelector("label")?.textContent;
  const isRunning = () => document.querySelector('[data-testid="stApp"]')?.dataset.testScriptState !== "notRunning";
  const isSending = () =>
    [...document.querySelectorAll('[data-testid="stFileChip"]')].some((chip) => !chip.querySelector('[role="alert"]'));
  const isBusy = () => isSending() || Date.now() - lastBusy < QUIET_MILLISECONDS;

  function tell() {
    banner.textContent = [
      ...waiting.map(({ file }) => `${file.name} will be opened next.`),
      ...lost.map(({ file }) => `${file.name} was not opened, because another file was on its way. Choose it again.`),
    ].join(" ");
    if (banner.textContent) document.body.append(banner);
    else banner.remove();
  }

  // A file that has been read redraws the page, and Streamlit then forgets any other that is still on its way.
  function chosen(event) {
    const uploader = event.target.closest?.(UPLOADER);
    const file = (event.dataTransfer ?? event.target).files?.[0];
    if (!uploader || !file) return;
    lost.length = 0;
    if (isBusy()) {
      event.preventDefault();
      event.stopImmediatePropagation();
      waiting.push({ file, label: labelOf(uploader) });
      uploader.querySelector("input").value = "";
    }
    lastBusy = Date.now();
    tell();
  }
  addEventListener("change", chosen, true);
  addEventListener("drop", chosen, true);

  function send(next) {
    const uploader = [...document.querySelectorAll(UPLOADER)].find((each) => labelOf(each) === next.label);
    if (uploader) {
      const [input, transfer] = [uploader.querySelector("input"), new DataTransfer()];
      transfer.items.add(next.file);
      input.files = transfer.files;
      input.dispatchEvent(new Event("change", { bubbles: true }));
    } else lost.push(next);
    tell();
  }
  setInterval(() => {
    if (isSending() || (isBusy() && isRunning())) lastBusy = Date.now();
    else if (waiting.length && !isBusy()) send(waiting.shift());
  }, 100);
  banner.addEventListener("click", () => {
    lost.length = 0;
    tell();
  });

  // An upload that a proxy refuses never reaches Betacore, and Streamlit shows only its HTTP library's error.
  function reword(text) {
    const large = text.data.includes("413");
    text.data = large
      ? "The server's proxy refused a file this large. Use a smaller one, or ask the operator to raise its limit."
      : "The file did not reach Betacore. Check your connection, reload the page and try again.";
    text.parentElement.closest(UPLOADER)?.setAttribute("data-refusal", text.data);
  }
  new MutationObserver(() => {
    for (const place of document.querySelectorAll(`${UPLOADER}, [role="tooltip"]`)) {
      const texts = document.createTreeWalker(place, NodeFilter.SHOW_TEXT);
      while (texts.nextNode()) if (texts.currentNode.data.startsWith("Axios")) reword(texts.currentNode);
      if (!place.querySelector('[role="alert"]')) place.removeAttribute("data-refusal");
    }
  }).observe(document.body, { childList: true, subtree: true });
}
