// saxen has no types. These are the parts of it that `xml.ts` uses.
declare module "saxen" {
  export class Parser {
    on(event: "openTag", handler: (name: string, getAttributes: () => Record<string, string>) => void): this;
    on(event: "closeTag" | "text" | "cdata", handler: (value: string) => void): this;
    on(event: "error", handler: (error: Error) => void): this;
    parse(xml: string): void;
  }
}
