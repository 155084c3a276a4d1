let second = NaN;
let secondText = "";
let millisecond = NaN;
let text = "";

/** The time in RFC 3339. Formatting a date costs more than the rest of an event, so it is kept. */
export function timestamp(): string {
  const now = Date.now();
  if (now === millisecond) return text;
  const fraction = now % 1000;
  if (now - fraction !== second) {
    second = now - fraction;
    secondText = new Date(second).toISOString().slice(0, 20);
  }
  millisecond = now;
  text = `${secondText}${String(fraction).padStart(3, "0")}Z`;
  return text;
}
