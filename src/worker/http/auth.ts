import type { MiddlewareHandler } from "hono";
import { SpawnatError } from "../../protocol/errors.ts";
import { TOKEN_PROTOCOL } from "../../protocol/socket.ts";
import { fromBase64Url } from "../../protocol/text.ts";
import type { AppEnv } from "./context.ts";

const utf8 = new TextEncoder();

/** Lets through only the bearer of the hub's token. With none configured it lets nobody through. */
export const requireToken: MiddlewareHandler<AppEnv> = (c, next) => {
  const secret = c.env.settings.SPAWNAT_TOKEN;
  if (typeof secret !== "string" || secret.trim() === "") {
    throw refusal(
      "This hub has no token, so it refuses HTTP. Set one with `wrangler secret put SPAWNAT_TOKEN`, or in .dev.vars locally.",
    );
  }
  const given =
    /^Bearer +(.+)$/i.exec(c.req.header("authorization") ?? "")?.[1] ??
    socketToken(c.req.header("sec-websocket-protocol"));
  if (given === undefined) throw refusal("The request has no token. Send the header `Authorization: Bearer <token>`.");
  if (!sameText(given, secret.trim())) throw refusal("The token is wrong. It must be the hub's SPAWNAT_TOKEN.");
  return next();
};

function socketToken(protocols = ""): string | undefined {
  const offered = protocols.split(",").find((protocol) => protocol.trim().startsWith(TOKEN_PROTOCOL));
  try {
    return offered && new TextDecoder().decode(fromBase64Url(offered.trim().slice(TOKEN_PROTOCOL.length))).trim();
  } catch {
    return "";
  }
}

/** Takes a time that depends on the given text alone, whatever the secret's length. */
function sameText(given: string, secret: string): boolean {
  const a = utf8.encode(given);
  const b = utf8.encode(secret);
  const sameLength = a.length === b.length;
  return crypto.subtle.timingSafeEqual(a, sameLength ? b : a) && sameLength;
}

function refusal(message: string): SpawnatError {
  return new SpawnatError("unauthorized", message);
}
