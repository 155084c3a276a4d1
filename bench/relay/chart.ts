const COLOURS = ["#9aa5b1", "#616e7c", "#2f6fdb", "#8fb4f2"];
const [LEFT, WIDTH, BAR, GAP, TOP] = [200, 480, 11, 14, 56];

/** Bars of throughput, where 1 is that of a direct connection. */
export function chart(series: string[], groups: { name: string; values: number[] }[]): string {
  const most = Math.max(1, ...groups.flatMap(({ values }) => values));
  const x = (value: number) => LEFT + Math.round((value / most) * WIDTH);
  const step = series.length * BAR + GAP;
  const height = TOP + groups.length * step;

  const legend = series.map(
    (name, n) =>
      `<rect x="${20 + n * 175}" y="12" width="11" height="11" fill="${COLOURS[n]}"/>` +
      `<text x="${36 + n * 175}" y="22">${name}</text>`,
  );
  const bars = groups.flatMap(({ name, values }, row) => [
    `<text x="${LEFT - 10}" y="${TOP + row * step + 26}" text-anchor="end">${name}</text>`,
    ...values.map((value, n) => {
      const y = TOP + row * step + n * BAR;
      return (
        `<rect x="${LEFT}" y="${y}" width="${x(value) - LEFT}" height="${BAR - 1}" fill="${COLOURS[n]}"/>` +
        `<text x="${x(value) + 4}" y="${y + 9}" font-size="10">${value.toFixed(2)}</text>`
      );
    }),
  ]);
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 720 ${height}" font-family="sans-serif" font-size="12" fill="#1f2933">`,
    `<rect width="720" height="${height}" fill="#fff"/>`,
    ...legend,
    `<path d="M${x(1)} ${TOP - 6}V${height - 6}" stroke="#cbd2d9"/>`,
    `<text x="${x(1)}" y="${TOP - 10}" text-anchor="middle">direct = 1</text>`,
    ...bars,
    "</svg>\n",
  ].join("\n");
}
