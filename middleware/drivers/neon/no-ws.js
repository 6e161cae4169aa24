// Stands in for load-ws.js wherever the runtime is not Node.js, and has a WebSocket of its own.
export const loadWs = async () => undefined;
