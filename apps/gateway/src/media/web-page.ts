const SNIFFED_BYTES = 1024;
/** How a page opens, after any white space, comments and XML declaration. An SVG is not a page. */
const OPENING = /^\s*(?:<[?!][-x][^>]*>\s*)*<(?:!doctype\s+html|html|head|body|meta|title|script)[\s>]/i;

export const DIRECT_LINK =
  "A share link usually opens a page: use a public link that downloads the file itself, or upload the file";

export const isWebPage = (head: Uint8Array): boolean =>
  OPENING.test(new TextDecoder().decode(head.subarray(0, SNIFFED_BYTES)));
