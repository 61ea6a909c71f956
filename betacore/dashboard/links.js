// Lets text that was typed without Enter reach the server before the change of page that ended it.
// Streamlit sends an edit from a timer, but a change of page at once, and then only one of the two takes effect.
if (!window.betacoreDelaysLinks) {
  window.betacoreDelaysLinks = true;
  function followLater(click) {
    const link = click.target.closest?.('[data-testid="stSidebarNavLink"]');
    const opensElsewhere = click.ctrlKey || click.metaKey || click.shiftKey;
    if (!link || opensElsewhere || !click.isTrusted) return;
    click.preventDefault();
    click.stopImmediatePropagation();
    setTimeout(() => link.click(), 0);
  }
  addEventListener("click", followLater, true);
}
