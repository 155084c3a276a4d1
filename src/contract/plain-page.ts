// The few pages that a browser is shown outside the web app, by the server or by the CLI.
import { createHash } from "node:crypto";
import { printable } from "../common/printable.js";

const STYLE = `:root{color-scheme:light dark;font:16px/1.5 system-ui,sans-serif}
main{max-width:32rem;margin:18vh auto 0;padding:0 1rem;overflow-wrap:anywhere}h1{font-size:1.4rem}`;
const SUBMIT = "document.forms[0].submit()";

const sourceOf = (text: string): string =>
  `'sha256-${createHash("sha256").update(text).digest("base64")}'`;

export const PAGE_HEADERS = {
  "cache-control": "no-store",
  "content-type": "text/html; charset=utf-8",
  "content-security-policy": `default-src 'none'; style-src ${sourceOf(STYLE)}; script-src ${sourceOf(SUBMIT)}; img-src data:; base-uri 'none'; frame-ancestors 'none'`,
  "referrer-policy": "no-referrer",
  "x-content-type-options": "nosniff",
};

export function noticePage(
  title: string,
  sentences: readonly string[],
  link?: { href: string; text: string },
): string {
  const paragraphs = sentences.map((text) => escape(text.charAt(0).toUpperCase() + text.slice(1)));
  if (link) paragraphs.push(`<a href="${escape(link.href)}">${escape(link.text)}</a>`);
  return page(title, paragraphs.map((html) => `<p>${html}</p>`).join(""));
}

/** A page that posts the fields to `url` as soon as it is shown. */
export function formPage(url: string, fields: Readonly<Record<string, string>>): string {
  const inputs = Object.entries(fields).map(
    ([name, value]) => `<input type="hidden" name="${escape(name)}" value="${escape(value)}">`,
  );
  const form = `<form method="post" action="${escape(url)}">${inputs.join("")}<button>Continue</button></form>`;
  return page("Going to your identity provider", `${form}<script>${SUBMIT}</script>`);
}

function page(title: string, html: string): string {
  return `<!doctype html><html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">
<title>${escape(title)} · postern</title><style>${STYLE}</style>
<main><h1>${escape(title)}</h1>${html}</main></html>\n`;
}

function escape(text: string): string {
  return printable(text).replace(/[&<>"']/g, (mark) => `&#${mark.charCodeAt(0)};`);
}
