const SERVER_URL = /^((nats|tls):\/\/)?[^\s/@]+\/?$/;

/** Client URLs separated by commas, as the `nats` CLI takes them. Undefined if one is no URL, or holds a password. */
export function parseServerUrls(text: string): string[] | undefined {
  const urls = text.split(',').flatMap((url) => url.trim() || []);
  const usable = (url: string): boolean =>
    SERVER_URL.test(url) && URL.canParse(url.includes('://') ? url : `nats://${url}`);
  return urls.length > 0 && urls.every(usable) ? urls : undefined;
}
