-- The table of the README and the tutorial. A reader of both runs this twice.
CREATE TABLE IF NOT EXISTS books (
  id INT PRIMARY KEY,
  title VARCHAR(200) NOT NULL,
  summary VARCHAR(1000) NOT NULL,
  price DOUBLE NOT NULL,
  updated_at TIMESTAMP(6) NOT NULL DEFAULT CURRENT_TIMESTAMP(6) ON UPDATE CURRENT_TIMESTAMP(6),
  INDEX (updated_at)
);

INSERT IGNORE INTO books (id, title, summary, price) VALUES
  (1, 'Moby-Dick', 'A captain chases the white whale that took his leg.', 12),
  (2, 'Frankenstein', 'A student builds a living creature and abandons it.', 9),
  (3, 'Dracula', 'A vampire leaves his castle for London.', 8),
  (4, 'Pride and Prejudice', 'Five sisters look for husbands in the English countryside.', 10),
  (5, 'The Time Machine', 'An inventor travels to the far future of mankind.', 7),
  (6, 'Treasure Island', 'A boy sails with pirates to find buried gold.', 8),
  (7, 'The Hound of the Baskervilles', 'A detective investigates a death on the moor.', 9),
  (8, 'The War of the Worlds', 'Martians land in England and destroy its towns.', 7),
  (9, 'Robinson Crusoe', 'A shipwrecked man survives alone for 28 years.', 11),
  (10, 'The Secret Garden', 'An orphan brings a locked garden back to life.', 6),
  (11, 'War and Peace', 'Russian families live through the invasion of Napoleon.', 18),
  (12, 'Black Beauty', 'A horse tells of its kind and cruel owners.', 6),
  (13, 'A Christmas Carol', 'Three ghosts teach a miser to be generous.', 5),
  (14, 'Don Quixote', 'An old gentleman believes that he is a knight.', 16),
  (15, 'The Call of the Wild', 'A stolen dog pulls sleds in the Yukon.', 7),
  (16, 'Crime and Punishment', 'A poor student commits murder and is tormented by guilt.', 13),
  (17, 'Around the World in Eighty Days', 'A gentleman bets that he can circle the globe.', 9),
  (18, 'The Jungle Book', 'A boy is raised by wolves in India.', 8),
  (19, 'Oliver Twist', 'An orphan falls in with a gang of pickpockets.', 10),
  (20, 'The Three Musketeers', 'A young swordsman finds three friends in Paris.', 14);
