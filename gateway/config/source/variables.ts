/** `${NAME}` and `${NAME:-default}` in a value; `$${` is a literal `${`. */

export type Environment = Readonly<Record<string, string | undefined>>;

export interface Expansion {
  text: string;
  /** Whether any of the text is a variable's value, which may be a secret. */
  fromEnvironment: boolean;
  complaints: string[];
}

const REFERENCE = /\$\$\{|\$\{(?:([A-Za-z_]\w*)(?::-([^{}]*))?\})?/g;

export function expandVariables(template: string, env: Environment): Expansion {
  const complaints: string[] = [];
  let fromEnvironment = false;
  const text = template.replace(REFERENCE, (whole, name?: string, preset?: string) => {
    if (whole === "$${") return "${";
    if (name === undefined) {
      complaints.push(`write a variable as \${NAME} or \${NAME:-default}, and a literal \${ as $\${`);
      return whole;
    }
    const value = Object.hasOwn(env, name) ? env[name] : undefined;
    if (preset !== undefined && !value) return preset;
    if (value === undefined) {
      complaints.push(`the environment variable ${name} is not set; set it, or write \${${name}:-default}`);
      return whole;
    }
    fromEnvironment ||= value !== "";
    return value;
  });
  return { text, fromEnvironment, complaints };
}
