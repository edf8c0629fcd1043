// The seeds with which the soak has found a fault in the product. It runs them first. found.test.ts has their steps.
export const FOUND_BY: number[] = [203];
