// The report of a batch fit, drawn from the data that the page holds.

const { fit, marginals, forecast } = JSON.parse(document.getElementById("data").textContent);

// Each bin's edge comes twice, so that the outline is stepped.
function marginalChart({ name, edges, shares }) {
  const x = edges.flatMap((edge) => [edge, edge]);
  const y = [0, ...shares.flatMap((share) => [100 * share, 100 * share]), 0];
  const height = linearAxis([0, 1.05 * Math.max(...y)], { label: (value) => `${figure(value)}%` });
  return chart(name, linearAxis(edges), height, [
    { x, y: y.map(() => 0), upper: y, look: "line" },
    { x, y, look: "line thin" },
  ]);
}

function forecastChart({ ages: x, low, median, high, limit, read_at, readings }) {
  // A crack that runs away would flatten all the rest.
  const ceiling = extent([...readings, median[0], limit + Math.abs(limit) / 5])[1];
  const range = [...low, ...high, ...readings, limit].map((y) => Math.min(y ?? Infinity, ceiling));
  const bounded = (values) => values.map((y) => y ?? Number.MAX_VALUE);
  return chart("Damage against age", linearAxis(x), linearAxis(range, { margin: 0.05 }), [
    { x, y: low, upper: bounded(high), look: "line" },
    { x, y: median, look: "line", key: "median, in a 90% band" },
    { x: apart(read_at), y: apart(readings), look: "second dots", key: "readings" },
    { ...level(x, limit), key: "limit" },
  ], { look: "wide square" });
}

const parameters = marginals.map(({ name, low, high }) => {
  const { mean, std } = fit.parameters[name];
  return [name, `${figure(mean, 4)} ± ${figure(std, 2)}`, `${figure(low, 4)} to ${figure(high, 4)}`];
});
const diagnostics = Object.entries(fit.diagnostics).map(([name, value]) =>
  [name.replaceAll("_", " "), typeof value === "boolean" ? (value ? "yes" : "no") : figure(value, 4)]);

fill(document.querySelector("main"), {}, [
  forecast && card("Forecast",
    note("The damage at the worst place, in the model's own units. " +
      "The band leaves out the noise of a reading."),
    charts(forecastChart(forecast))),
  card("Posterior",
    note("The share of the posterior in each bin."),
    charts(marginals.slice(0, MOST_ROWS).map(marginalChart)),
    marginals.length > MOST_ROWS && note(`${MOST_ROWS} of ${marginals.length} are drawn.`)),
  html("div", { class: "columns" },
    html("div", {}, card("Parameters", table(["Name", "Estimate", "90% interval"], parameters))),
    html("div", {}, card("Diagnostics", table(["Name", "Value"], diagnostics)))),
]);
