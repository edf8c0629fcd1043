// The numbers that the environment gives the fault test and the soak.
export function wholeNumber(variable: string): number | undefined {
  const text = process.env[variable];
  if (text && !/^\d{1,9}$/.test(text)) throw new Error(`${variable} is "${text}": give a whole number.`);
  return text ? Number(text) : undefined;
}
