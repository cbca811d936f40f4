// No model's tokenizer is known, so a text's tokens are bounded by what any tokenizer makes of it. Digits, capitals,
// punctuation, white space and every other script can take a token for each byte. Lower-case words take fewer.

/** How much of a token each of these saves. Two consonants or two vowels in a row are less often one token. */
const SAVINGS = { spaceBeforeWord: 1, mixedPair: 0.5, likePair: 0.25 };

const SPACE = 0x20;
const isLetter = (code: number): boolean => code >= 0x61 && code <= 0x7a;
const isVowel = (code: number): boolean =>
  code === 0x61 || code === 0x65 || code === 0x69 || code === 0x6f || code === 0x75;

/** A character's saving depends on this many characters before it. */
export const TOKEN_CONTEXT_CHARACTERS = 2;

/**
 * Returns how many fewer tokens than bytes a text takes, at least. `before` is the text that it follows, so that a
 * text saves the same however it is cut into pieces.
 */
export function savedTokens(text: string, before = ""): number {
  let [saved, second, first] = [
    0,
    before.charCodeAt(before.length - 2),
    before.charCodeAt(before.length - 1),
  ];
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index);
    if (isLetter(code) && isLetter(first)) {
      saved += isVowel(code) === isVowel(first) ? SAVINGS.likePair : SAVINGS.mixedPair;
      if (second === SPACE) saved += SAVINGS.spaceBeforeWord;
    }
    second = first;
    first = code;
  }
  return saved;
}
