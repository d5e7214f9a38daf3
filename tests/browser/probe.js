// What the tests ask of JupyterLab and BokehJS, as `window.probe`.

const frame = () => new Promise(requestAnimationFrame);
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const plain = (value) =>
  typeof value === "object" && value?.length !== undefined ? Array.from(value, plain) : value;

window.probe = {
  notebook: () => [...(window.jupyterapp?.shell.widgets("main") ?? [])].find((w) => w.sessionContext),
  kernel: () => probe.notebook()?.sessionContext.session?.kernel,

  async execute(code) {
    const result = { printed: "", error: null };
    const future = probe.kernel().requestExecute({ code, store_history: false, stop_on_error: false });
    future.onIOPub = ({ content }) => {
      if (content.name === "stdout") result.printed += content.text;
      if (content.traceback) result.error = content.traceback.join("\n");
    };
    await future.done;
    return result;
  },

  /** The visible root views, from the top of the page. */
  roots: () =>
    (window.Bokeh?.index.roots ?? [])
      .filter((view) => view.el?.isConnected && view.el.offsetWidth > 0)
      .sort((a, b) => a.el.getBoundingClientRect().top - b.el.getBoundingClientRect().top),

  plots() {
    const within = (view) => (view.frame ? [view] : (view.child_views ?? []).flatMap(within));
    return probe.roots().flatMap(within);
  },

  plot: (name, nth = 0) => probe.plots().filter((view) => view.model.name === name)[nth],

  model(name, nth = 0) {
    const documents = new Set(probe.roots().map((view) => view.model.document));
    return [...documents].map((d) => d.get_model_by_name(name)).filter(Boolean)[nth];
  },

  column: (source, column, nth) => plain(probe.model(source, nth)?.get_column(column)),

  async position(name, nth, x, y) {
    const view = probe.plot(name, nth);
    view.el.scrollIntoView({ block: "nearest" });
    await probe.settled();
    const { left, top } = view.canvas_view.el.getBoundingClientRect();
    return [left + view.frame.x_scale.compute(x), top + view.frame.y_scale.compute(y)];
  },

  /** Wait until every figure has done the work that it has queued. */
  async settled() {
    await frame();
    // If a repaint is asked for while an earlier one is overdue, BokehJS paints but drops the
    // earlier promise, and that view is never `ready` again.
    await Promise.race([Promise.all(probe.plots().map((view) => view.ready)), pause(1000)]);
    await frame();
    await frame();
  },
};
