// A live page: replaces its <main> with a fresh one, and sends its forms to the API.
(() => {
  const seconds = document.querySelector("main").dataset.reload, TIMEOUT_MS = 30000;
  if (!seconds) return;
  // A page opened as user:token@host cannot fetch relative addresses.
  const ask = (path, options) =>
    fetch(new URL(path, location.origin + location.pathname), { signal: AbortSignal.timeout(TIMEOUT_MS), ...options });
  let timer, asked = 0;

  async function refresh() {
    clearTimeout(timer);
    const turn = ++asked;
    const text = await ask(location.search).then((answer) => answer.text()).catch(() => "");
    if (turn !== asked) return;
    timer = setTimeout(refresh, seconds * 1000);
    const old = document.querySelector("main");
    const fresh = new DOMParser().parseFromString(text, "text/html").querySelector("main[data-reload]");
    if (!fresh) {
      old.querySelector(".unreachable").hidden = false;
      old.querySelector(".pill.live")?.remove();
      return;
    }
    const opened = [...old.querySelectorAll("details[open]")].map((each) => each.dataset.key);
    fresh.querySelectorAll("details").forEach((each) => { each.open = opened.includes(each.dataset.key); });
    // Sections out of view have only a guessed height, which would move the page.
    for (const section of old.querySelectorAll("section")) {
      fresh.querySelector(`#${section.id}`)?.style.setProperty("contain-intrinsic-size", `auto ${section.clientHeight}px`);
    }
    const top = scrollY;
    old.replaceWith(fresh);
    dispatchEvent(new Event("redraw"));
    scrollTo(scrollX, top);
  }
  timer = setTimeout(refresh, seconds * 1000);

  async function send(form, paths, token) {
    const fields = [...form.querySelectorAll("[name]")].filter((field) => field.value)
      .map((field) => [field.name, field.value + (field.dataset.suffix ?? "")]);
    const { method, path } = form.dataset;
    for (const each of paths) {
      const answer = await ask(path.replace("*", () => each), {
        method,
        headers: { Authorization: `Bearer ${token}`, "Content-Type": "application/json" },
        body: method === "POST" ? JSON.stringify(Object.fromEntries(fields)) : null,
      }).catch(() => { throw new Error("pipedrift cannot be reached, or the token is not plain text."); });
      if (answer.status === 401) throw new Error("That is not the write token.");
      if (!answer.ok) throw new Error((await answer.json()).error);
    }
  }

  let token = ""; // kept only for as long as the page is open
  addEventListener("click", ({ target: { dataset } }) => {
    if (!dataset?.form) return;
    const dialog = document.getElementById(dataset.form), form = dialog.querySelector("form");
    const [secret, failure] = [".token", ".banner"].map((each) => form.querySelector(each));
    form.reset();
    secret.value = token;
    failure.hidden = true;
    form.querySelector(".subject").textContent = dataset.subject;
    form.onsubmit = async (event) => {
      if (event.submitter?.value === "cancel") return;
      event.preventDefault();
      try {
        await send(form, dataset.paths.split(" "), secret.value);
        token = secret.value;
        dialog.close();
        refresh();
      } catch (error) {
        failure.textContent = error.message;
        failure.hidden = false;
      }
    };
    dialog.showModal();
  });
})();
