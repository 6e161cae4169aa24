// Stands in for the `ws` package wherever the runtime is not Node.js, and has a WebSocket of its own.
export default undefined;
