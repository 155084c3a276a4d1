// xterm.js writes <style> elements and style attributes, which the content security policy forbids.
// It has no setting for either, so these give it the two ways that the policy does allow.

/** Gives the page's nonce to the style sheets that `work` creates. */
export function withStyleNonce(work: () => void): void {
  const nonce = document.getElementById("styles")?.nonce;
  const create: (tag: string) => HTMLElement = document.createElement.bind(document);
  Reflect.set(document, "createElement", (tag: string) =>
    tag === "style" ? Object.assign(create(tag), { nonce }) : create(tag),
  );
  try {
    work();
  } finally {
    Reflect.deleteProperty(document, "createElement");
  }
}

/** Sends the colours of selected text through the style object instead. */
export function routeStyleAttributes(): void {
  HTMLSpanElement.prototype.setAttribute = function (this: HTMLElement, name, value) {
    if (name === "style") this.style.cssText = value;
    else Element.prototype.setAttribute.call(this, name, value);
  };
}
