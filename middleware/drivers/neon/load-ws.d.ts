export function loadWs(): Promise<unknown>;
