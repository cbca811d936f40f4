/** The routes that the gateway's messages point to, with the commands that do the same. The first match is used. */
const COMMANDS: [route: RegExp, command: string][] = [
  [/GET \/v1\/models\/([\w./:-]*\w)/, "capstan models $1"],
  [/GET \/v1\/models/, "capstan models"],
  [/GET \/v1\/generations\/\{id\}\/events/, "capstan status ID --wait"],
  [/GET \/v1\/account/, "capstan whoami"],
  [/GET \/v1\/usage/, "capstan usage"],
  [/POST \/v1\/customers/, "capstan customers create"],
  [/POST \/v1\/keys/, "capstan keys create"],
];

/** Rewrites a gateway's advice for somebody who is at a terminal. A message that a route is missing keeps the route. */
export const nameCommands = (message: string): string =>
  message.includes("There is no route")
    ? message
    : COMMANDS.reduce(
        (text, [route, command]) =>
          text.replace(new RegExp(`${route.source}(?![\\w/])`, "g"), `\`${command}\``),
        message,
      );
