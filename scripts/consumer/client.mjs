import assert from "node:assert/strict";
import { connect } from "spawnat";

const [url, token] = process.argv.slice(2);
const cluster = connect({ url, token });

assert.equal(await (await cluster.spawn("square", 7)).fetch(), 49);
assert.equal(await cluster.callAt(2, "whoAmI"), 2);
console.log(`The client ran its jobs on Node.js ${process.versions.node}`);
