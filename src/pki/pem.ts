const BLOCK = /-----BEGIN ([A-Z ]{1,40})-----([\sA-Za-z0-9+/=]*)-----END \1-----/g;

/** The PEM blocks whose label ends as given, rewritten without their indentation and line ends. */
export function pemBlocks(text: string, labelEnd: "CERTIFICATE" | "PRIVATE KEY"): string[] {
  return [...text.matchAll(BLOCK)]
    .filter(([, label = ""]) => label.endsWith(labelEnd))
    .map(([, label = "", body = ""]) => {
      const lines = body.replace(/\s/g, "").match(/.{1,64}/g) ?? [];
      return [`-----BEGIN ${label}-----`, ...lines, `-----END ${label}-----`, ""].join("\n");
    });
}

/** One PEM file from several blocks. */
export function joinPem(blocks: readonly string[]): string {
  return blocks.map((block) => `${block.trim().replaceAll("\r\n", "\n")}\n`).join("");
}
