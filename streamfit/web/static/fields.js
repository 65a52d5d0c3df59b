// What each figure is called and what it means, for both views.

export const FIELDS = {
  price: { name: "Price", unit: "last", meaning: "The newest bar’s close or, with none, the middle of its range" },
  price_change: { name: "Price move", unit: "on the day", meaning: "From the price of the bar before" },
  expected: {
    name: "Expected range",
    unit: "9 days in 10",
    meaning: "The range forecast for the last day on the day before. Nine days in ten stay inside it",
  },
  vol: { name: "Vol", unit: "a year", meaning: "Volatility from highs and lows, overnight gaps included" },
  vol_change: { name: "Vol change", unit: "on the day", meaning: "Vol, less the vol of the bar before, in points" },
  vol_rank: {
    name: "Rank",
    unit: "in a year",
    meaning: "The share of the previous 252 days on which vol was lower than now",
  },
  forecast_21: { name: "Forecast", unit: "21 days", meaning: "The volatility expected over the next 21 days" },
  surprise: {
    name: "Surprise",
    unit: "last day",
    meaning: "The last day’s span, gap included, over the deviation forecast for it. 1.3 is typical, and 4 is rare.",
  },
  path_nu: { name: "Trend", unit: "a day", meaning: "Path ν: the mean daily move of the fitted path" },
  nu: {
    name: "ν",
    unit: "a day",
    meaning: "The fit’s drift: the mean of only those moves that the ranges pin. It is not the trend, and can have the other sign.",
  },
  sigma: { name: "σ", unit: "a day", meaning: "The least standard deviation of moves that the ranges allow" },
};

/** A surprise from here up comes on about one day in a hundred. */
export const UNUSUAL = 4;

export const DEGENERATE = "Degenerate: one steady drift fits every move, so σ is 0. Vol is not affected.";
