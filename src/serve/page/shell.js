// Quotes a user's text for a command line, so that pasting the command runs nothing else.

/** No shell gives these a meaning. */
const PLAIN = /^[A-Za-z0-9_][A-Za-z0-9_./-]*$/;
/**
 * Between double quotes, at least one of sh, bash, zsh, fish, PowerShell and cmd still gives each
 * of these a meaning. PowerShell takes typographic quotes for plain ones.
 */
const SPECIAL_IN_DOUBLE_QUOTES = /["$`\\!%“”„]/;
/** A terminal may act on these while they are pasted, or show the line in another order. */
const INVISIBLE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

/**
 * `text` as one argument, with a space for each invisible character. Null on Windows if it has a
 * character that cannot be quoted for both PowerShell and cmd.
 * @param {string} text
 * @param {"unix" | "windows"} system
 */
export function shellWord(text, system) {
  const visible = text.replace(INVISIBLE, " ");
  if (PLAIN.test(visible)) return visible;
  if (!SPECIAL_IN_DOUBLE_QUOTES.test(visible)) return `"${visible}"`;
  if (system === "windows") return null;
  // A backslash goes outside the quotes too, since inside them fish reads it as an escape.
  return `'${visible.replace(/['\\]/g, "'\\$&'")}'`;
}
