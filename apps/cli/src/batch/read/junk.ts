// Recognizes text that reaches a file of prompts without being one.

/** The error values of Excel, Google Sheets and LibreOffice, in English and the commonest other languages. */
const SPREADSHEET_ERROR =
  /#(N\/[AD]|N\/B|NV|NUM!|NULL!|DIV\/0!|REF!|VALUE!|NAME\?|SPILL!|CALC!|FIELD!|BLOCKED!|CONNECT!|BUSY!|UNKNOWN!|ERROR!|GETTING_DATA|WERT!|BEZUG!|ZAHL!|ÜBERLAUF!|VALEUR!|NOM\?|NOMBRE!|¡?VALOR!|¡(REF|NUM|DIV\/0)!|¿NOMBRE\?|NOME\?|VALORE!|RIF!|WAARDE!|VERW!|NAAM\?|Н\/Д|ЗНАЧ!|ССЫЛКА!|ИМЯ\?)(?!\w)/;
const WHOLE_ERROR = new RegExp(`^(${SPREADSHEET_ERROR.source}|#{4,}|(Err|Fehler):\\s?5\\d\\d)$`);

export const isSpreadsheetError = (text: string): boolean => WHOLE_ERROR.test(text);

/** Reports whether text only draws a line, as `---` and a table's `|---|---|` do. */
export const isRule = (text: string): boolean =>
  /^[\s|:+=_*~–—\u2500-\u257f-]+$/.test(text) && text.replace(/[\s|:+]/g, "").length >= 3;

const GREETING = /^[#*\s]*(sure|certainly|of course|absolutely|okay|got it|great)( thing)?\s*[!,.–—]/i;
const OFFER = /\b(here(['’]s| is| are| you go)|below (is|are))\b/i;
const CLOSING =
  /^[*_\s]*(let me know (if|wh|how)|would you like (me|more|any)|(do you )?want me to|(i )?hope (this|these|that|they) help|feel free to|if you(['’]d| would)? (like|want),? i can)/i;

/** Reports whether a line reads as the opening of a chat's reply, such as "Sure! Here are 3 prompts:". */
export const isPreamble = (text: string): boolean =>
  (GREETING.test(text) && (OFFER.test(text) || /:\W*$|\bprompts\b/i.test(text))) ||
  (OFFER.exec(text.trim())?.index === 0 && /:\W*$|\bprompts\b/i.test(text));

export const isClosing = (text: string): boolean => CLOSING.test(text);

/** Returns why a prompt may not be one, if there is a reason to doubt it. */
export function doubtPrompt(prompt: string): string | undefined {
  if (SPREADSHEET_ERROR.test(prompt)) return "has a spreadsheet's error in it";
  if (/^=[\w.]+\(|^=\$?[A-Z]+\$?\d+\s*(&|$)/.test(prompt)) return "looks like a formula, and not its result";
  if (
    /^(n\/a|tb[dca]|todo|null|nan|none|undefined|loading\.{3}|true|false|[\d\p{P}\p{Sm}\s]+)$/iu.test(prompt)
  )
    return "looks like a placeholder";
  if (!prompt.includes("\n") && (isPreamble(prompt) || isClosing(prompt)))
    return "looks like a chat's own words";
  return undefined;
}
