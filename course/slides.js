// The browser turns the slides with the up and down keys by itself. These add left and right.
addEventListener("keydown", (event) => {
  const step = { ArrowRight: 1, ArrowLeft: -1 }[event.key];
  if (step && !(event.altKey || event.metaKey)) {
    event.preventDefault();
    scrollTo(0, (Math.round(scrollY / innerHeight) + step) * innerHeight);
  }
});
