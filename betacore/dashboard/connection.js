// Says what has happened when the page loses the server, and leaves the page once its user is signed out.
if (!window.betacoreWatchesConnection) {
  window.betacoreWatchesConnection = true;
  let leavingSince = -Infinity;
  let failures = 0;
  addEventListener("beforeunload", () => (leavingSince = Date.now()));

  const banner = Object.assign(document.createElement("div"), { id: "betacore-offline", role: "alert" });
  banner.textContent = settings.offline;

  async function check() {
    const state = document.querySelector('[data-testid="stApp"]')?.dataset.testConnectionState;
    let status = 200;
    if (state && state !== "CONNECTED") {
      const asking = fetch(settings.probe, { cache: "no-store", signal: AbortSignal.timeout(5000) });
      status = await asking.then((answer) => answer.status).catch(() => 0);
    }
    // The tab that signs out is already on its way to the provider, and a reload would stop it.
    if ((status === 401 || status === 403) && Date.now() - leavingSince > 30000) {
      document.body.replaceChildren();
      location.reload();
    }
    failures = status === 0 || status >= 500 ? failures + 1 : 0;
    if (failures < 2) banner.remove();
    else if (!banner.isConnected) document.body.append(banner);
    setTimeout(check, 1000);
  }
  check();
}
