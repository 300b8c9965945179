import { decodeOpaque } from "../../src/protocol/codec/decode.ts";
import { encodeMessage } from "../../src/protocol/codec/encode.ts";

export default {
  async fetch(request, env) {
    using response = await env.SPAWNAT.exchange(decodeOpaque(new Uint8Array(await request.arrayBuffer())));
    return new Response(encodeMessage({ ...response }));
  },
};
