import { isAscii, isUtf8 } from "node:buffer";
import iconv from "iconv-lite";

const BYTE_ORDER_MARKS: [mark: string, encoding: string][] = [
  ["fffe0000", "utf-32le"],
  ["0000feff", "utf-32be"],
  ["efbbbf", "utf-8"],
  ["fffe", "utf-16le"],
  ["feff", "utf-16be"],
];

/** The container of old Office files, and of new ones that have a password. */
const COMPOUND_FILE = "d0cf11e0";

export const NUMBERS_ADVICE = "It is a Numbers document. In Numbers, choose File > Export To > Excel or CSV.";

export const isZip = (bytes: Buffer): boolean => bytes.subarray(0, 4).toString("hex") === "504b0304";

/** The letters beyond ASCII of French, German, Spanish, Portuguese, Italian, Swedish and Finnish, and Danish and Norwegian. */
const WESTERN_ALPHABETS = ["àâçéèêëîïôœùûü", "äöüßé", "áéíñóúü", "áàâãçéêíóôõú", "àèéìòù", "åäöé", "æøåé"];
const WESTERN_SIGNS = /[\u00a0‘’“”„–—…•«»¿¡€£©®™°×·]/g;
/** These signs are letters in other code pages, as ³ is the Polish ł. They count as signs only beside a number or a unit. */
const MEASURES =
  /(?<=\d|\b(?:[kcmd]?m|ft|in))[²³](?!\p{L})|(?<=[\d ])[¼½¾](?!\p{L})|(?<=\d|\b[Nn]\.?)[ºª]|[±§¥÷](?= ?\d)|(?<=\d ?)µ(?=[mgsl]\b)/gu;

export interface Decoded {
  text: string;
  /** A warning that names the encoding that was guessed, if the file did not declare one. */
  assumption?: string;
}

/** Detects UTF-16 that has no byte order mark. Every other byte of its ASCII characters is zero. */
function detectUtf16(bytes: Buffer): string | undefined {
  const zerosAt = (parity: number) =>
    bytes.subarray(0, 4096).filter((byte, index) => byte === 0 && index % 2 === parity).length;
  const [even, odd] = [zerosAt(0), zerosAt(1)];
  if (bytes.length % 2 === 1 || even + odd < 2) return undefined;
  return odd > even ? "utf-16le" : "utf-16be";
}

/**
 * Reports whether text is plausible as Windows-1252. Another code page that is misread this way shows runs of
 * accents, signs inside words, or a mix of letters that no one language has.
 */
function looksWestern(text: string): boolean {
  if (/[^\p{ASCII}]{4}|\p{Ll}[^\P{Lu}\p{ASCII}]|\p{L}[‘“„•«»¿¡£©·]\p{L}/u.test(text)) return false;
  const letters = [
    ...new Set(
      text
        .replace(MEASURES, "")
        .replace(WESTERN_SIGNS, "")
        .toLowerCase()
        .replace(/\p{ASCII}/gu, ""),
    ),
  ];
  const isEnglishLoans =
    letters.every((letter) => "éèêïñü".includes(letter)) &&
    letters.includes("é") &&
    !/\b[èê]|[èê]\b/.test(text);
  return (
    isEnglishLoans ||
    WESTERN_ALPHABETS.some((alphabet) => letters.every((letter) => alphabet.includes(letter)))
  );
}

/** Names the first line and word that match a pattern. */
function findSample(text: string, pattern: RegExp): string | undefined {
  const lines = text.split(/\r\n?|\n/);
  const index = lines.findIndex((line) => pattern.test(line));
  const word = new RegExp(`\\p{L}{0,20}(${pattern.source})\\p{L}{0,20}`, "u").exec(lines[index] ?? "")?.[0];
  return word && `line ${index + 1} has "${word}"`;
}

/** The wrong code page leaves bytes that it lacks, or Cyrillic or Greek letters inside Latin words. */
const MISREAD = /\ufffd|[A-Za-z][\p{sc=Cyrl}\p{sc=Grek}]+[a-z]/u;

function decodeNamed(bytes: Buffer, encoding: string): Decoded {
  const text = iconv.decode(bytes, encoding);
  const isReallyUtf8 = !isAscii(bytes) && isUtf8(bytes) && text !== bytes.toString() && !bytes.includes(0);
  const sample = findSample(text, isReallyUtf8 ? /[^\p{ASCII}]/u : MISREAD);
  const advice = isReallyUtf8
    ? "The file looks like UTF-8, which needs no --encoding"
    : "That may be the wrong encoding";
  return { text, assumption: sample && `As ${encoding}, ${sample}. ${advice}.` };
}

function decodeLegacy(bytes: Buffer): Decoded {
  const text = iconv.decode(bytes, "windows-1252");
  const sample = findSample(text, /[^\p{ASCII}]/u);
  if (looksWestern(text))
    return {
      text,
      assumption: `It is not UTF-8, and was read as Windows-1252: ${sample}. If that is wrong, add --encoding.`,
    };
  // Many code pages decode any bytes without an error, so the message suggests none.
  throw new Error(
    `It is not UTF-8, and does not say what it is: ${findSample(text.replace(/[^\p{ASCII}]/gu, "\ufffd"), /\ufffd+/u)}. Save it as UTF-8 ("CSV UTF-8" in Excel) or as .xlsx. If you know its code page, name it with --encoding.`,
  );
}

function decodeAny(bytes: Buffer, named: string | undefined): Decoded {
  const start = bytes.subarray(0, 4).toString("hex");
  if (isZip(bytes)) throw new Error("It is a spreadsheet or an archive, and not text. Save it as CSV.");
  if (start === COMPOUND_FILE)
    throw new Error(
      bytes.includes("EncryptedPackage", 0, "utf16le")
        ? "It has a password. Save a copy without one."
        : "It is in an old Office format, such as .xls. Save it as .xlsx or CSV.",
    );
  if (named && !iconv.encodingExists(named))
    throw new Error(`There is no encoding ${named}. Use its standard name, or save the file as UTF-8.`);
  const marked = BYTE_ORDER_MARKS.find(([mark]) => start.startsWith(mark))?.[1];
  if (named && !marked) return decodeNamed(bytes, named);
  const encoding = marked ?? detectUtf16(bytes);
  if (encoding) return { text: iconv.decode(bytes, encoding) };
  return isUtf8(bytes) ? { text: bytes.toString() } : decodeLegacy(bytes);
}

/** Concatenated files have byte order marks in the middle, and DOS ends a file with Ctrl-Z. */
export const normalizeText = (text: string): string =>
  text
    .replaceAll("\ufeff", "")
    .replaceAll("\x1a", "")
    .replace(/\r*\n|\r/g, "\n")
    .normalize();

/** Decodes a text file in any encoding, and turns its line endings into line feeds. */
export function decodeText(bytes: Buffer, encoding?: string): Decoded {
  const { text, assumption } = decodeAny(bytes, encoding);
  if (text.includes("\0")) throw new Error("It is not a text file.");
  return { text: normalizeText(text), assumption };
}
