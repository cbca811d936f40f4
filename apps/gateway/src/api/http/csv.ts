/**
 * These options make a CSV safe to open in a spreadsheet. Text that could start a formula gets an apostrophe. All text
 * is quoted, so that a semicolon starts no new cell in locales where it is the separator. The byte-order mark makes
 * Excel read UTF-8.
 */
export const CSV_OPTIONS = {
  header: true,
  bom: true,
  escape_formulas: true,
  quoted_string: true,
  record_delimiter: "\r\n",
  // A negative amount starts as a formula does, and must stay a number.
  cast: { number: (value: number) => ({ value: String(value), escape_formulas: false }) },
};

export const wantsCsv = (request: Request, format: string | undefined): boolean =>
  format ? format === "csv" : (request.headers.get("Accept")?.startsWith("text/csv") ?? false);

export const csvResponse = (body: BodyInit, fileName: string): Response =>
  new Response(body, {
    headers: {
      "Content-Type": "text/csv; charset=utf-8",
      "Content-Disposition": `attachment; filename="${fileName}"`,
    },
  });
