mod directory;
mod tables;
