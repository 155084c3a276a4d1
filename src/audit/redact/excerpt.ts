import type { Secret, Span } from "./secrets.js";

/** Some of an excerpt's text, and what it was written as in the source. */
interface Piece extends Span {
  readonly source: Span;
}

/** Text with its quoting undone, which remembers where in its source each character came from. */
export class Excerpt {
  text = "";
  /** False if a part that is known only at run time could change how the rest is read. */
  certain = true;
  private readonly pieces: Piece[] = [];

  /** Without a source, the text is a stand-in and is never redacted. */
  add(text: string, source?: Span): void {
    const start = this.text.length;
    this.text += text;
    if (source !== undefined && text !== "") {
      this.pieces.push({ start, end: this.text.length, source });
    }
  }

  addFrom(other: Excerpt, span: Span): void {
    for (const piece of other.piecesIn(span)) {
      this.add(other.text.slice(piece.start, piece.end), piece.source);
    }
    this.certain &&= other.certain;
  }

  /** The same secret in the source, where it may be in several parts. */
  locate(secret: Secret, sourceText: string): Secret[] {
    const parts: { start: number; end: number; length: number }[] = [];
    for (const { start, end, source } of this.piecesIn(secret)) {
      const last = parts.at(-1);
      if (last?.end === source.start) {
        last.end = source.end;
        last.length += end - start;
      } else {
        parts.push({ start: source.start, end: source.end, length: end - start });
      }
    }
    const isWhole = parts.length === 1 && parts[0]?.length === secret.end - secret.start;
    return parts.map((part, index) => ({
      ...part,
      length: isWhole ? secret.length : part.length,
      forms: [...(index === 0 ? secret.forms : []), sourceText.slice(part.start, part.end)],
    }));
  }

  private *piecesIn(span: Span): Generator<Piece, void> {
    for (let index = this.firstEndingAfter(span.start); ; index++) {
      const piece = this.pieces[index];
      if (piece === undefined || Math.max(piece.start, span.start) >= span.end) return;
      const start = Math.max(piece.start, span.start);
      const end = Math.min(piece.end, span.end);
      const shift = piece.source.start - piece.start;
      const isVerbatim = piece.source.end - piece.end === shift;
      const source = isVerbatim ? { start: start + shift, end: end + shift } : piece.source;
      yield { start, end, source };
    }
  }

  private firstEndingAfter(position: number): number {
    let [low, high] = [0, this.pieces.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.pieces[middle]?.end ?? 0) <= position) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
