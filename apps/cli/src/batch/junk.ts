// Recognizes text that reaches a file of prompts without being one.

/** The error values of Excel, Google Sheets and LibreOffice, in English and the commonest other languages. */
const SPREADSHEET_ERROR =
  /#(N\/[AD]|N\/B|NV|NUM!|NULL!|DIV\/0!|REF!|VALUE!|NAME\?|SPILL!|CALC!|FIELD!|BLOCKED!|CONNECT!|BUSY!|UNKNOWN!|ERROR!|GETTING_DATA|WERT!|BEZUG!|ZAHL!|ÜBERLAUF!|VALEUR!|NOM\?|NOMBRE!|¡?VALOR!|¡(REF|NUM|DIV\/0)!|¿NOMBRE\?|NOME\?|VALORE!|RIF!|WAARDE!|VERW!|NAAM\?|Н\/Д|ЗНАЧ!|ССЫЛКА!|ИМЯ\?)(?!\w)/;
const WHOLE_ERROR = new RegExp(`^(${SPREADSHEET_ERROR.source}|#{4,}|(Err|Fehler):\\s?5\\d\\d)$`);

export const isSpreadsheetError = (text: string): boolean => WHOLE_ERROR.test(text);
